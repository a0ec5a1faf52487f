"""The reference for Bermudans and dated barriers."""

import math

import attrs
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import pidesplit as ps
from pidesplit.reference import dated_price, fourier_price, monte_carlo_price
from tests.support import HESTON, KOU, MARKET, MERTON, PLAIN, SIGMA, call, cases, put, ssm

BATES = ps.Model(HESTON, [MERTON])
JUMPY = ps.Model(ps.BlackScholes(sigma=0.2), [KOU])


def dated_cases():
    for case in cases("exotic", "ssm_exotic"):
        terms = case["job"]["contract"]
        if isinstance(terms.get("exercise", terms.get("barrier", {}).get("monitoring")), int):
            marks = [pytest.mark.slow] if case["id"].endswith("2002") else []
            yield pytest.param(case, id=case["id"], marks=marks)


@pytest.mark.parametrize("case", list(dated_cases()))
def test_stored_prices(case):
    job = ps.Job.from_dict(case["job"])
    found = dated_price(job.model, job.contract, job.market)
    assert abs(found.price - case["price"]) <= case["uncertainty"] + found.error_estimate


@pytest.mark.parametrize(
    "model",
    [
        JUMPY,
        BATES,
        ssm(),
        ps.Model(attrs.evolve(HESTON, sigma_v=0)),
        ps.Model(attrs.evolve(HESTON, v0=0, theta=0), [ps.CGMY(c=1, g=8, m=12, y=0.8)]),
    ],
)
@pytest.mark.parametrize(
    "contract", [call(strike=110), ps.Digital(option="put", strike=95, maturity=1)]
)
def test_europeans_and_their_greeks_match_the_fourier_price(model, contract):
    found, exact = dated_price(model, contract, MARKET), fourier_price(model, contract, MARKET)
    sooner, later = (
        fourier_price(model, attrs.evolve(contract, maturity=1 + shift), MARKET).price
        for shift in (-1e-3, 1e-3)
    )
    assert abs(found.price - exact.price) <= found.error_estimate + exact.error_estimate
    assert abs(found.delta - exact.delta) <= found.greek_errors["delta"] + 1e-9
    assert abs(found.gamma - exact.gamma) <= found.greek_errors["gamma"] + 1e-9
    assert found.theta == pytest.approx((sooner - later) / 2e-3, rel=1e-4)


def test_term_structures():
    def steps(*values):
        return {"times": [0.3, 1], "values": values}

    model = ps.Model(HESTON, [attrs.evolve(MERTON, intensity=steps(2, 0.2), clock="variance")])
    market = ps.Market(spot=100, rate=steps(0.01, 0.08), dividend=steps(0.05, -0.01))
    unreachable = ps.Barrier(lower=1e-9, monitoring=4)
    found = dated_price(model, call(barrier=unreachable), market)
    assert abs(found.price - fourier_price(model, call(), market).price) <= found.error_estimate


@pytest.mark.parametrize("strike", [100.05, 103])
def test_a_two_date_barrier_is_a_bivariate_normal(strike):
    """The barrier is beside the spot, and in one case on the strike."""
    barrier = ps.Barrier(lower=100.05, monitoring=[0.4, 1])
    contract = ps.Digital(option="call", strike=strike, maturity=1, barrier=barrier)
    drift = MARKET.rate - MARKET.dividend - SIGMA**2 / 2
    law = multivariate_normal(cov=SIGMA**2 * np.array([[0.4, 0.4], [0.4, 1]]), abseps=1e-12)
    exact = law.cdf(drift * np.array([0.4, 1]) - np.log([1.0005, strike / 100]))
    found = dated_price(PLAIN, contract, MARKET)
    assert abs(found.price - math.exp(-MARKET.rate) * exact) <= found.error_estimate


@pytest.mark.parametrize("knock", ["in", "out"])
@pytest.mark.parametrize("levels", [{"lower": 90}, {"upper": 120}, {"lower": 85, "upper": 130}])
def test_rebates_match_a_simulation(knock, levels):
    contract = call(barrier=ps.Barrier(**levels, knock=knock, rebate=3, monitoring=[0.2, 0.5, 0.9]))
    simulated = monte_carlo_price(JUMPY, contract, MARKET, steps=1)
    found = dated_price(JUMPY, contract, MARKET)
    assert abs(found.price - simulated.price) <= 4 * simulated.standard_error


@pytest.mark.parametrize("option", ["call", "put"])
@pytest.mark.parametrize("knock", ["in", "out"])
def test_exercise_with_a_barrier_matches_the_engine(option, knock):
    barrier = ps.Barrier(lower=80, upper=135, knock=knock, rebate=1, monitoring=6)
    contract = put(option=option, exercise=4, barrier=barrier)
    market = attrs.evolve(MARKET, dividend=0.06)
    solved, found = ps.price(JUMPY, contract, market), dated_price(JUMPY, contract, market)
    assert abs(found.price - solved.price) <= solved.error_estimate + found.error_estimate


def test_today_can_be_a_date():
    def barred(knock):
        return put(barrier=ps.Barrier(lower=100, knock=knock, rebate=2, monitoring=[0, 0.5]))

    assert dated_price(PLAIN, barred("out"), MARKET).price == 2
    european = fourier_price(PLAIN, put(), MARKET).price
    assert dated_price(PLAIN, barred("in"), MARKET).price == pytest.approx(european, abs=1e-6)
    exercised = dated_price(PLAIN, put(strike=200, exercise=[0, 0.5]), MARKET)
    assert (exercised.price, exercised.delta, exercised.gamma, exercised.theta) == (100, -1, 0, 0)


def test_a_limit_of_work_warns_and_the_estimate_still_holds():
    contract = put(barrier=ps.Barrier(lower=90, monitoring=12))
    with pytest.warns(ps.AccuracyWarning, match="dated price"):
        rough = dated_price(BATES, contract, MARKET, max_work=1)
    assert abs(rough.price - dated_price(BATES, contract, MARKET).price) <= rough.error_estimate


@pytest.mark.parametrize(
    ("field", "changes"),
    [
        ("contract.exercise", {"contract": put(exercise="american")}),
        ("contract.barrier.monitoring", {"contract": put(barrier=ps.Barrier(lower=90))}),
        ("contract.type", {"contract": ps.Custom(payoff=abs, maturity=1)}),
        ("model.diffusion.leverage", {"model": ps.Model(attrs.evolve(HESTON, leverage=np.hypot))}),
        (
            "market.cash_dividends",
            {"market": attrs.evolve(MARKET, cash_dividends=[{"time": 0.5, "amount": 1}])},
        ),
        ("tolerance", {"tolerance": 0}),
    ],
)
def test_refusals_name_the_field(field, changes):
    with pytest.raises(ps.InputError) as caught:
        dated_price(**{"model": PLAIN, "contract": put(), "market": MARKET} | changes)
    assert caught.value.field == field
