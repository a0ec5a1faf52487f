"""Barriers and touches, against images, quadrature and Monte Carlo."""

import math

import attrs
import numpy as np
import pytest
from scipy import integrate, stats

import pidesplit as ps
from pidesplit.reference import monte_carlo_price
from tests.support import (
    HESTON,
    KOU,
    MARKET,
    MERTON,
    PLAIN,
    SIGMA,
    assert_within_estimate,
    black_scholes,
    call,
    put,
    ssm,
    tempered,
)

DRIFT = 0.03 - SIGMA**2 / 2


def survivors(function, time, lower, spot=100):
    """The discounted mean of function(S) over paths that stay above `lower`, by the image."""
    gap, deviation = math.log(lower / spot), SIGMA * math.sqrt(time)

    def density(x):
        direct, image = (
            stats.norm.pdf(x, start + DRIFT * time, deviation) for start in (0, 2 * gap)
        )
        return direct - math.exp(2 * DRIFT * gap / SIGMA**2) * image

    points = [math.log(100 / spot)]
    mean = integrate.quad(
        lambda x: function(spot * math.exp(x)) * density(x), gap, 3, points=points
    )
    return math.exp(-0.05 * time) * mean[0]


@pytest.mark.parametrize("spot", [90.01, 100, 140])
def test_knock_out_matches_the_image(spot):
    def truth(spot, time=1):
        return survivors(lambda s: max(100 - s, 0), time, 90, spot)

    contract = put(barrier=ps.Barrier(lower=90))
    solver = ps.Solver(tolerance=1e-6, greek_tolerances={"delta": 1e-6})
    result = ps.price(PLAIN, contract, attrs.evolve(MARKET, spot=spot), solver)
    assert_within_estimate(result, truth(spot))
    assert result.delta == pytest.approx(
        (truth(spot + 0.005) - truth(spot - 0.005)) / 0.01, abs=1e-6
    )
    assert result.theta == pytest.approx(
        (truth(spot, 0.999) - truth(spot, 1.001)) / 0.002, abs=1e-5
    )


def test_an_early_window_matches_the_image():
    result = ps.price(PLAIN, put(barrier=ps.Barrier(lower=90, window=[0, 0.4])), MARKET)
    assert_within_estimate(result, survivors(lambda s: black_scholes("put", 100, 0.6, s), 0.4, 90))


def test_an_american_knock_out_is_exercised_at_the_barrier():
    # With no reason to exercise before, it is the European with the payoff as rebate.
    market = ps.Market(spot=100, rate=0.05)
    american = call(exercise="american", barrier=ps.Barrier(upper=120))
    truth = ps.price(PLAIN, call(barrier=ps.Barrier(upper=120, rebate=20)), market, tolerance=1e-6)
    assert_within_estimate(ps.price(PLAIN, american, market), truth.price, 1e-6)


def test_an_american_that_jumps_across_gets_only_the_rebate():
    model = ps.Model(ps.BlackScholes(sigma=0.15), [KOU])
    american = ps.price(model, put(exercise="american", barrier=ps.Barrier(lower=90)), MARKET)
    # Monitoring on dates lets the holder exercise after such a jump, and a rebate of the payoff
    # pays for it too. Exercising at 91 is one strategy among others.
    generous = ps.price(model, put(barrier=ps.Barrier(lower=90, rebate=10)), MARKET)
    assert american.price < generous.price - 0.5
    bermudans = [
        ps.price(model, put(exercise=count, barrier=ps.Barrier(lower=90)), MARKET, tolerance=3e-3)
        for count in (100, 400)
    ]
    # Near a barrier a Bermudan's gap to the American falls like the root of its spacing.
    assert 2 * bermudans[1].price - bermudans[0].price == pytest.approx(american.price, abs=0.05)


def test_an_american_knock_in_is_the_american_at_the_hit():
    market = attrs.evolve(MARKET, spot=88)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    times = (1 + np.sin(np.pi / 2 * nodes)) / 2
    gap = math.log(100 / 88)
    density = gap / times * stats.norm.pdf(-gap - DRIFT * times, 0, SIGMA * np.sqrt(times))
    at_hit = [
        ps.price(PLAIN, put(maturity=1 - t, exercise="american"), market).price for t in times
    ]
    weights *= np.pi / 4 * np.cos(np.pi / 2 * nodes) * np.exp(-0.05 * times) * density
    contract = put(exercise="american", barrier=ps.Barrier(lower=88, knock="in"))
    assert ps.price(PLAIN, contract, MARKET).price == pytest.approx(weights @ at_hit, abs=2e-3)


def test_a_spot_beyond_the_barrier_has_the_knocked_value():
    market = attrs.evolve(MARKET, spot=80)
    out = ps.price(ssm(), put(barrier=ps.Barrier(lower=90, rebate=2)), market)
    assert (out.price, out.delta, out.gamma, out.theta) == (2, 0, 0, 0)
    knocked_in = ps.price(PLAIN, put(barrier=ps.Barrier(lower=90, knock="in", rebate=2)), market)
    assert_within_estimate(knocked_in, black_scholes("put", 100, 1, 80))
    later = ps.price(PLAIN, put(barrier=ps.Barrier(lower=90, monitoring=[0.5])), market)
    assert later.price > 1


@pytest.mark.parametrize(("upper", "value"), [(102, 3 * 1.02 ** (-5 / 3)), (104, None)])
def test_a_path_with_no_volatility(upper, value):
    contract = call(barrier=ps.Barrier(upper=upper, rebate=3))
    result = ps.price(ps.Model(ps.BlackScholes(sigma=0)), contract, MARKET)
    assert_within_estimate(result, value or 100 * (math.exp(-0.02) - math.exp(-0.05)))


@pytest.mark.parametrize(
    ("model", "contract", "dividends"),
    [
        (ssm(-1, -2), ps.Cash(maturity=0.5, barrier=ps.Barrier(lower=85, upper=118)), []),
        (ssm(0, 0), call(maturity=0.5, barrier=ps.Barrier(lower=92, rebate=1)), []),
        (ssm(0, -1), put(barrier=ps.Barrier(lower=85, knock="in", monitoring=6)), []),
        (ps.Model(HESTON, [MERTON]), put(barrier=ps.Barrier(upper=112, window=[0.3, 0.8])), []),
        (
            ps.Model(ps.BlackScholes(sigma=0.1), [tempered("up", -2.5), tempered("down", 0)]),
            put(barrier=ps.Barrier(lower=75, upper=120, rebate=2)),
            [ps.CashDividend(time=0.5, amount=4)],
        ),
    ],
)
@pytest.mark.parametrize("paths", [60_000, pytest.param(1_500_000, marks=pytest.mark.slow)])
def test_against_monte_carlo(model, contract, dividends, paths):
    market = attrs.evolve(MARKET, cash_dividends=dividends)
    result = ps.price(model, contract, market, tolerance=2e-4 if contract.type == "cash" else 2e-3)
    truth = monte_carlo_price(model, contract, market, paths=paths, steps=50, seed=1)
    assert_within_estimate(result, truth.price, 3.5 * truth.standard_error)


def test_gamma_does_not_oscillate_at_a_pure_jump_barrier():
    model = ps.Model(ps.BlackScholes(sigma=0), [ps.VarianceGamma(sigma=0.12, nu=0.2, theta=-0.14)])
    solution = ps.price(model, put(maturity=0.5, barrier=ps.Barrier(lower=85)), MARKET).solution
    gamma = solution.gamma[(solution.spots > 86) & (solution.spots < 96)]
    assert (np.diff(gamma) > 0).all()
