"""Identities that hold under every model."""

import math

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pidesplit as ps
from tests.random_jobs import MODELS, random_job


def jobs(contract):
    # The 3-D model is drawn too, so the tolerance is loose enough for its coarsest ladder.
    def build(model, seed):
        job = random_job(model, contract, seed)
        job["solver"]["tolerance"] *= 20
        return ps.Job.from_dict(job)

    return st.builds(build, st.sampled_from(MODELS), st.integers(0, 10_000))


def priced(job, **fields):
    return attrs.evolve(job, contract=attrs.evolve(job.contract, **fields)).price()


@given(st.one_of(jobs("barrier"), jobs("discrete_barrier"), jobs("window_barrier")))
def test_in_plus_out_is_the_vanilla(job):
    barriers = [
        attrs.evolve(job.contract.barrier, knock=knock, rebate=0) for knock in ("in", "out")
    ]
    results = [priced(job, barrier=barrier) for barrier in (*barriers, None)]
    gap = results[0].price + results[1].price - results[2].price
    assert abs(gap) <= sum(result.error_estimate for result in results)


@given(jobs("bermudan"))
def test_more_rights_are_worth_more(job):
    european, bermudan, american = (
        priced(job, exercise=rights) for rights in ("european", job.contract.exercise, "american")
    )
    assert european.price <= bermudan.price + european.error_estimate + bermudan.error_estimate
    assert bermudan.price <= american.price + bermudan.error_estimate + american.error_estimate
    assert american.price >= job.contract.value(job.market.spot)
    assert (american.solution.price >= job.contract.value(american.solution.spots) - 1e-9).all()


@given(jobs("touch"))
def test_a_touch_stays_within_its_bounds(job):
    result, discount = job.price(), math.exp(-job.market.rate * job.contract.maturity)
    assert 0 <= result.price <= discount * (1 + 1e-14)
    assert -0.01 <= result.solution.price.min() <= result.solution.price.max() <= discount + 0.01


@given(st.one_of(jobs("european"), jobs("american")), st.sampled_from([1e-4, 0.0125, 37, 1e5]))
def test_the_price_scales_with_spot_and_strike(job, scale):
    scaled = attrs.evolve(
        job,
        market=attrs.evolve(job.market, spot=scale * job.market.spot),
        solver=ps.Solver(tolerance=scale * job.solver.tolerance),
    )
    result = priced(scaled, strike=scale * job.contract.strike)
    assert result.price / scale == pytest.approx(job.price().price, abs=job.solver.tolerance / 100)
