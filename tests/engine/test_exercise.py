"""Americans, Bermudans and cash dividends."""

import math

import attrs
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import pidesplit as ps
from tests.support import (
    HESTON,
    MARKET,
    PLAIN,
    SIGMA,
    assert_within_estimate,
    binomial,
    black_scholes,
    call,
    on_grid,
    put,
    ssm,
)

AMERICAN = put(exercise="american")


def expected(function, time, breaks):
    """The discounted mean of a function of the Black-Scholes spot."""
    law = stats.lognorm(SIGMA * math.sqrt(time), scale=100 * math.exp((0.03 - SIGMA**2 / 2) * time))
    mean = integrate.quad(lambda s: function(s) * law.pdf(s), 1e-6, 900, points=breaks, limit=200)
    return math.exp(-0.05 * time) * mean[0]


@pytest.mark.parametrize(
    ("contract", "rate", "dividend"),
    [(AMERICAN, 0.08, 0), (call(exercise="american"), 0.02, 0.07), (AMERICAN, -0.01, -0.05)],
)
def test_american_matches_a_tree(contract, rate, dividend):
    result = ps.price(PLAIN, contract, ps.Market(spot=100, rate=rate, dividend=dividend))
    assert_within_estimate(result, binomial(contract.value, 1, rate=rate, dividend=dividend), 4e-4)


def test_negative_rates_give_two_boundaries():
    terms = {"rate": -0.02, "dividend": -0.06}
    model = ps.Model(ps.BlackScholes(sigma=0.1))
    result = ps.price(model, AMERICAN, ps.Market(spot=100, **terms), spots=[30, 60])
    today = result.exercise_boundary[0]
    assert today.time == 0
    assert 100 * 0.02 / 0.06 < today.lower < 60 < today.upper < 100
    below, inside = result.ladder
    assert below.price == pytest.approx(
        binomial(AMERICAN.value, 1, 30, sigma=0.1, **terms), abs=1e-3
    )
    assert below.price > 70.1
    assert (inside.price, inside.delta, inside.gamma, inside.theta) == (40, -1, 0, 0)


def test_a_long_put_nears_the_perpetual_boundary_and_value():
    market, power = ps.Market(spot=100, rate=0.1), 2 * 0.1 / SIGMA**2
    boundary = 100 * power / (1 + power)
    result = ps.price(PLAIN, put(maturity=100, exercise="american"), market)
    assert result.exercise_boundary[0].upper == pytest.approx(boundary, rel=2e-3)
    assert_within_estimate(result, (100 - boundary) * (boundary / 100) ** power, 1e-5)


def test_a_call_without_dividends_is_never_exercised():
    result = ps.price(PLAIN, call(exercise="american"), ps.Market(spot=100, rate=0.05))
    assert_within_estimate(result, black_scholes("call", 100, 1, dividend=0))
    assert result.exercise_boundary == ()


def test_bermudan_matches_quadrature():
    def held(spot):
        return black_scholes("put", 100, 0.7, spot)

    boundary = optimize.brentq(lambda spot: held(spot) - (100 - spot), 30, 100)
    result = ps.price(PLAIN, put(exercise=[0.3]), MARKET, tolerance=2e-5)
    assert_within_estimate(result, expected(lambda s: max(held(s), 100 - s), 0.3, [boundary]))
    (region,) = result.exercise_boundary
    assert (region.time, region.lower) == (0.3, 0)
    assert region.upper == pytest.approx(boundary, rel=1e-3)


def test_exercise_today_is_a_floor():
    assert ps.price(PLAIN, put(strike=200, exercise=[0, 0.5]), MARKET).price == 100


@pytest.mark.parametrize("amount", [3, 70])
@pytest.mark.parametrize("option", ["call", "put"])
def test_cash_dividend_matches_quadrature(option, amount):
    def after(spot):
        return black_scholes(option, 100, 0.6, max(spot - amount, 1e-9))

    market = attrs.evolve(MARKET, cash_dividends=[ps.CashDividend(time=0.4, amount=amount)])
    assert_within_estimate(
        ps.price(PLAIN, put(option=option), market), expected(after, 0.4, [amount])
    )


def test_american_digital_is_a_touch_paid_at_the_hit():
    digital = ps.Digital(option="call", strike=115, maturity=1, exercise="american")
    touch = ps.Cash(payout=0, maturity=1, barrier=ps.Barrier(upper=115, rebate=1))
    truth = ps.price(PLAIN, touch, MARKET, tolerance=1e-6).price
    assert_within_estimate(ps.price(PLAIN, digital, MARKET), truth, 1e-6)


@pytest.mark.parametrize(
    "model",
    [
        PLAIN,
        ps.Model(HESTON),
        ssm(),
        ps.Model(ps.BlackScholes(sigma=0), [ps.VarianceGamma(sigma=0.12, nu=0.2, theta=-0.14)]),
    ],
)
def test_gamma_does_not_oscillate_at_the_exercise_boundary(model):
    result = ps.price(model, AMERICAN, MARKET, on_grid(192, 48, 16))
    solution = result.solution
    beyond = np.searchsorted(solution.spots, result.exercise_boundary[0].upper) + 2
    gamma = solution.gamma[beyond : np.searchsorted(solution.spots, 130)]
    assert gamma.min() > 0
    # One rise and one fall at most.
    assert np.abs(np.diff(gamma)).sum() <= 1.02 * (2 * gamma.max() - gamma[0] - gamma[-1])
