"""What a job file cannot hold is refused by name, and a subclass is told what it lacks."""

import attrs
import pytest

import pidesplit as ps
from tests.support import HESTON, KOU, MARKET, PLAIN, put

JOB = ps.Job(market=MARKET, model=PLAIN, contract=put())


def subclassed(instance, **members):
    kind = type("Mine", (type(instance),), members)
    return kind(**attrs.asdict(instance, recurse=False))


@pytest.mark.parametrize(
    ("part", "field"),
    [
        ({"model": ps.Model(subclassed(HESTON))}, "model.diffusion"),
        ({"model": ps.Model(subclassed(HESTON, type="heston"))}, "model.diffusion"),
        ({"model": ps.Model(HESTON, [KOU, subclassed(KOU)])}, "model.jumps[1]"),
        ({"contract": subclassed(put())}, "contract"),
        ({"contract": put(barrier=subclassed(ps.Barrier(lower=80)))}, "contract.barrier"),
        ({"market": subclassed(MARKET)}, "market"),
    ],
)
def test_a_subclass_is_not_written_as_its_base(part, field):
    with pytest.raises(ps.InputError, match="is a Mine") as caught:
        attrs.evolve(JOB, **part).to_dict()
    assert caught.value.field == field


def test_a_function_is_refused_by_name():
    with pytest.raises(ps.InputError, match=r"contract\.payoff = .*Python function"):
        attrs.evolve(JOB, contract=ps.Custom(payoff=abs, maturity=1)).to_dict()


def test_a_subclass_with_its_own_type_comes_back():
    job = attrs.evolve(JOB, model=ps.Model(subclassed(HESTON, type="mine")))
    registry = ps.Registry(installed=False)
    registry.add(type(job.model.diffusion))
    assert ps.Job.from_dict(job.to_dict(), registry=registry) == job


def bare(base, **members):
    return type("Bare", (base,), members)


def with_factor(**members):
    factor = bare(ps.Factor, **members)(clock="v", field="v0", start=0.04, rho=0)
    return {"model": ps.Model(bare(ps.Diffusion, volatility_factors=lambda self: [factor])())}


@pytest.mark.parametrize(
    ("part", "method"),
    [
        ({"contract": bare(ps.Claim)(maturity=1)}, "states"),
        ({"contract": bare(ps.Contract)(maturity=1)}, "value"),
        (with_factor(noise=lambda self, y: y), "drift"),
        (with_factor(drift=lambda self, y: 0 * y), "noise"),
        ({"model": ps.Model(HESTON, [bare(ps.Leg, strip=lambda self: (-9, 9))()])}, "exponent"),
    ],
)
def test_a_subclass_is_told_the_method_that_it_lacks(part, method):
    with pytest.raises(ps.PluginError, match=f"Bare.*{method}"):
        attrs.evolve(JOB, **part).price()
