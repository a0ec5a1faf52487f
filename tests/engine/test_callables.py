"""Local volatility, and payoffs given as functions."""

import math

import attrs
import numpy as np
import pytest
from scipy.stats import ncx2

import pidesplit as ps
from pidesplit.reference import monte_carlo_price
from tests.support import (
    HESTON,
    KOU,
    MARKET,
    PLAIN,
    SIGMA,
    assert_within_estimate,
    binomial,
    black_scholes,
    call,
    put,
)


def with_leverage(leverage, sigma=SIGMA):
    return ps.Model(ps.BlackScholes(sigma=sigma, leverage=leverage))


def test_a_callable_gives_the_cev_price():
    model = with_leverage(lambda time, spots: np.sqrt(100 / spots))
    spot, strike = (4 * level / (100 * SIGMA**2) for level in (100, 110))
    truth = 100 * ncx2.sf(strike, 4, spot) - 110 * ncx2.cdf(spot, 2, strike)
    assert_within_estimate(ps.price(model, call(strike=110), ps.Market(spot=100, rate=0)), truth)


def test_leverage_that_moves_in_time():
    table = ps.Leverage(times=[0.25, 1], spots=[50, 150], values=[[2, 2], [1, 1]])
    for leverage, variance in (table, 1.75), (lambda time, spot: math.exp(time + 0 * spot), None):
        sigma = SIGMA * math.sqrt(variance or math.expm1(2) / 2)
        result = ps.price(with_leverage(leverage), put(), MARKET)
        assert_within_estimate(result, black_scholes("put", 100, 1, sigma=sigma))


def test_leverage_under_heston_with_jumps():
    table = ps.Leverage(times=[1], spots=[70, 100, 130], values=[[1.5, 1, 0.8]])
    model = ps.Model(attrs.evolve(HESTON, leverage=table), [KOU])
    truth = monte_carlo_price(model, put(), MARKET, paths=150_000, steps=50, seed=2)
    assert_within_estimate(ps.price(model, put(), MARKET), truth.price, 3.5 * truth.standard_error)


def calls(*terms):
    return sum(weight * black_scholes("call", strike, 1) for weight, strike in terms)


@pytest.mark.parametrize(
    ("payoff", "truth"),
    [
        (lambda s: max(s - 103.3, 0), calls((1, 103.3))),
        (lambda s: np.maximum(2 - abs(s - 105), 0), calls((1, 103), (-2, 105), (1, 107))),
        (
            lambda s: (s > 90) & (s < 120),
            calls((1e4, 90 - 5e-5), (-1e4, 90 + 5e-5), (-1e4, 120 - 5e-5), (1e4, 120 + 5e-5)),
        ),
        (lambda s: s**2 / 100, 100 * math.exp(0.01 + SIGMA**2)),
        (np.log, math.exp(-0.05) * (math.log(100) + 0.03 - SIGMA**2 / 2)),
    ],
)
def test_any_payoff(payoff, truth):
    result = ps.price(PLAIN, ps.Custom(payoff=payoff, maturity=1), MARKET, tolerance=2e-5)
    assert_within_estimate(result, truth)


def test_an_american_straddle_has_two_regions():
    contract = ps.Custom(payoff=lambda s: abs(s - 100), maturity=1, exercise="american")
    result = ps.price(PLAIN, contract, ps.Market(spot=100, rate=0.06, dividend=0.06))
    assert_within_estimate(result, binomial(contract.value, 1, rate=0.06, dividend=0.06), 6e-4)
    low, high = (region for region in result.exercise_boundary if region.time == 0)
    assert (low.lower, high.upper) == (0, math.inf)
    assert low.upper * high.lower == pytest.approx(100**2, rel=1e-2)


def test_a_bad_function_is_named():
    with pytest.raises(ps.InputError, match=r"contract\.payoff.*must be finite"):
        ps.price(PLAIN, ps.Custom(payoff=lambda s: s * np.nan, maturity=1), MARKET)
    with pytest.raises(ps.InputError, match=r"leverage.*at least 0"):
        ps.price(with_leverage(lambda time, spots: 2 - spots / 60), put(), MARKET)
