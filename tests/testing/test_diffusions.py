"""The kit passes sound diffusions, and names the fault in each faulty one."""

import json
import math

import attrs
import numpy as np
import pytest

import pidesplit as ps
from pidesplit.testing import _diffusion_checks, assert_conforms, check
from tests.support import ROOT


@attrs.frozen(kw_only=True)
class Reverting(ps.Factor):
    def drift(self, y):
        return 2 * (0.05 - y)

    def noise(self, y):
        return 0.8 * y


@attrs.frozen(kw_only=True)
class Sound(ps.Diffusion):
    type = "sound"
    examples = ({"v0": 0.04},)
    factor = Reverting
    terms = ()

    v0: float = ps.number(above=0)

    def volatility_factors(self):
        fields = {"clock": "variance", "field": "v0", "start": self.v0, "rho": -0.7}
        return [self.factor(**fields | dict(self.terms))]


def diffusion(**members):
    return type("Faulty", (Sound,), {"type": "faulty", **members})


def factor(**members):
    return diffusion(factor=type("Faulty", (Reverting,), members))


def in_place(self, y):
    y *= 0.8
    return y


@pytest.mark.parametrize("subject", ["black_scholes", ps.Heston, Sound(v0=0.09)], ids=str)
def test_sound_diffusions_pass(subject):
    assert_conforms(subject)


@pytest.mark.parametrize("name", ["double_heston", "stochastic_skew"])
def test_two_factors_pass(name):
    assert_conforms(name)


@pytest.mark.parametrize(
    ("subject", "name", "words"),
    [
        (diffusion(examples=()), "examples", "set `examples`"),
        (diffusion(examples=[{"v0": -1}]), "examples", "greater than 0"),
        (diffusion(terms={"rho": -70}), "factors", "correlation of -70"),
        (diffusion(terms={"field": "v"}), "factors", "'v' does not hold"),
        (factor(limits=(0.05, 1)), "factors", "outside its limits"),
        (factor(noise=ps.Factor.noise), "vectorised", "must define the method `noise`"),
        (factor(noise=lambda self, y: math.sqrt(y)), "vectorised", "TypeError"),
        (factor(drift=lambda self, y: 0.05 - np.mean(y)), "vectorised", "drift differs"),
        (factor(noise=in_place), "vectorised", "changes its input"),
        (factor(coordinate=lambda self, y: y**0.5), "coordinate", "misses y"),
        (factor(coordinate=lambda _, y: 1 / y, state=lambda _, w: 1 / w), "coordinate", "not rise"),
        (factor(drift=lambda self, y: y - 0.05), "limits", "outward"),
        (factor(noise=lambda self, y: 0.1 + 0 * y), "limits", "can pass"),
        (factor(variance=lambda self, y: y - 0.02), "variance", "negative"),
        (diffusion(backbone=lambda self, moneyness: 2 - moneyness), "variance", "backbone"),
        (diffusion(type="sound"), "round trip", "a `type` of its own"),
        (diffusion(), "pickling", "pickle"),
    ],
)
def test_a_fault_is_caught(subject, name, words):
    failed = {row.name: row.detail for row in check(subject) if not row.passed}
    assert words in failed[name]


def test_a_price_from_other_equations_is_caught(monkeypatch):
    simulate = _diffusion_checks.simulated_put
    uncorrelated = ps.Model(diffusion(terms={"rho": 0})(v0=0.04))
    monkeypatch.setattr(
        _diffusion_checks, "simulated_put", lambda _, *put: simulate(uncorrelated, *put)
    )
    assert [row.name for row in check(Sound) if not row.passed] == ["monte carlo"]


def test_a_volatility_that_jumps_between_nodes_loses_the_order():
    stepped = diffusion(backbone=lambda self, moneyness: np.where(moneyness < 0.93, 2.0, 1.0))
    assert "order" in [row.name for row in check(stepped) if not row.passed]


def test_the_command_takes_a_job(run):
    job = ROOT / "docs/examples/variance_gamma.toml"
    status, printed, _ = run("check", "vanilla", "--job", job, "--json")
    assert (status, json.loads(printed)["passed"]) == (0, True)
    status, _, error = run("check", "heston", "--job", job)
    assert status == 2
    assert "must be a Heston" in error
