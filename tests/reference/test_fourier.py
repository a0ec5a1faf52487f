"""Fourier prices against published figures and against formulas that use no transform."""

import json
import math
from pathlib import Path
from typing import ClassVar

import attrs
import numpy as np
import pytest
from scipy import integrate, stats

import pidesplit as ps
from pidesplit.reference import fourier_price

FOLDER = Path(__file__).parents[1] / "cases"
CASES = [
    case
    for name in ("european.json", "hard.json")
    for case in json.loads((FOLDER / name).read_text())
    if not {"barrier", "exercise"} & set(case["job"]["contract"])
]
MARKET = ps.Market(spot=100, rate=0.05, dividend=0.02)
PLAIN = ps.Model(ps.BlackScholes(sigma=0.2))
CALL = ps.Vanilla(option="call", strike=100, maturity=1)
SKEW = ps.StochasticSkew(
    sigma=0.1, kappa=1.5, sigma_v=1, rho_right=0.3, rho_left=-0.5, v_right=1.1, v_left=0.8
)


def lognormal_price(contract, forward, variance):
    """The undiscounted price of a call or a digital call."""
    deviation = np.sqrt(np.maximum(variance, 1e-200))
    score = np.log(forward / contract.strike) / deviation - deviation / 2
    if isinstance(contract, ps.Digital):
        return stats.norm.cdf(score)
    return forward * stats.norm.cdf(score + deviation) - contract.strike * stats.norm.cdf(score)


def merton_series(contract, sigma, leg):
    time, counts = contract.maturity, np.arange(1000)
    growth = leg.mean + leg.stdev**2 / 2
    forwards = 100 * np.exp((0.03 - leg.intensity * math.expm1(growth)) * time + counts * growth)
    prices = lognormal_price(contract, forwards, sigma**2 * time + counts * leg.stdev**2)
    return math.exp(-0.05 * time) * stats.poisson.pmf(counts, leg.intensity * time) @ prices


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_case(case):
    job = ps.Job.from_dict(case["job"])
    result = fourier_price(job.model, job.contract, job.market)
    assert result.error_estimate <= 1e-9 * job.market.spot
    assert abs(result.price - case["price"]) <= case["uncertainty"] + result.error_estimate
    for greek in {"delta", "gamma"} & set(case):
        assert getattr(result, greek) == pytest.approx(case[greek], abs=1e-8)


@pytest.mark.parametrize("kind", [ps.Vanilla, ps.Digital])
@pytest.mark.parametrize(
    ("sigma", "intensity", "mean", "stdev", "maturity"),
    [
        pytest.param(0.2, 0, 0, 0, 1 / 365, id="one day"),
        pytest.param(1e-4, 0, 0, 0, 0.33, id="almost no volatility"),
        pytest.param(0, 1, -0.1, 0.2, 0.5, id="an atom"),
        pytest.param(0, 2, -0.1, 0, 1, id="a lattice"),
        pytest.param(0, 60, -0.1, 0.0005, 1, id="a transform that vanishes and returns"),
    ],
)
def test_slow_decay_against_mertons_series(kind, sigma, intensity, mean, stdev, maturity):
    leg = ps.Merton(intensity=intensity, mean=mean, stdev=stdev)
    contract = kind(option="call", strike=101, maturity=maturity)
    result = fourier_price(ps.Model(ps.BlackScholes(sigma=sigma), [leg]), contract, MARKET)
    error = abs(result.price - merton_series(contract, sigma, leg))
    assert error <= result.error_estimate + 1e-12
    assert result.error_estimate <= (1e-7 if kind is ps.Vanilla else 1e-9)


@pytest.mark.parametrize("kind", [ps.Vanilla, ps.Digital])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_one_day_variance_gamma_against_its_time_change(kind, tolerance):
    sigma, nu, theta, time = 0.12, 0.2, -0.14, 1 / 365
    growth = theta + sigma**2 / 2
    contract = kind(option="call", strike=100, maturity=time)

    def given_log_clock(log_clock):
        clock = math.exp(log_clock)
        forward = 100 * math.exp((0.03 + math.log1p(-nu * growth) / nu) * time + growth * clock)
        density = clock * stats.gamma.pdf(clock, time / nu, scale=nu)
        return density * lognormal_price(contract, forward, sigma**2 * clock)

    at_rest = lognormal_price(
        contract, 100 * math.exp((0.03 + math.log1p(-nu * growth) / nu) * time), 0
    )
    expected = integrate.quad(given_log_clock, -30, 3, epsabs=1e-13, epsrel=1e-13, limit=200)[0]
    expected += at_rest * stats.gamma.cdf(math.exp(-30), time / nu, scale=nu)
    model = ps.Model(ps.BlackScholes(sigma=0), [ps.VarianceGamma(sigma=sigma, nu=nu, theta=theta)])
    result = fourier_price(model, contract, MARKET, tolerance=tolerance)
    assert abs(result.price - math.exp(-0.05 * time) * expected) <= result.error_estimate + 1e-12
    assert result.error_estimate <= tolerance


def test_term_structures_act_through_their_integrals():
    def curve(first, second):
        return ps.TermStructure([0.25, 0.5], [first, second])

    market = ps.Market(spot=100, rate=curve(0.08, 0.04), dividend=curve(-0.01, 0.03))
    result = fourier_price(ps.Model(ps.BlackScholes(sigma=curve(0.4, 0.2))), CALL, market)
    expected = math.exp(-0.05) * lognormal_price(CALL, 100 * math.exp(0.03), 0.07)
    assert result.price == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("kind", [ps.Vanilla, ps.Digital])
@pytest.mark.parametrize("option", ["call", "put"])
def test_greeks_are_the_slopes_of_the_price(kind, option):
    model = ps.Model(ps.Heston(v0=0.04, kappa=0, theta=0.04, sigma_v=0.3, rho=-0.7))
    contract, bump = kind(option=option, strike=95, maturity=1), 0.01
    down, here, up = (
        fourier_price(model, contract, attrs.evolve(MARKET, spot=100 + move))
        for move in (-bump, 0, bump)
    )
    assert here.delta == pytest.approx((up.price - down.price) / (2 * bump), rel=1e-5)
    assert here.gamma == pytest.approx((up.delta - down.delta) / (2 * bump), rel=1e-5)


def test_digital_call_and_put_sum_to_cash():
    digitals = (
        ps.Digital(option=side, strike=90, maturity=1, payout=3) for side in ("call", "put")
    )
    total = sum(fourier_price(PLAIN, digital, MARKET).price for digital in digitals)
    cash = fourier_price(PLAIN, ps.Cash(maturity=1, payout=3), MARKET).price
    assert [total, cash] == pytest.approx([3 * math.exp(-0.05)] * 2, abs=1e-12)


@pytest.mark.parametrize("option", ["call", "put"])
def test_a_certain_spot_on_the_strike_pays_the_digital(option):
    digital = ps.Digital(option=option, strike=100, maturity=1)
    result = fourier_price(ps.Model(ps.BlackScholes(sigma=0)), digital, ps.Market(spot=100, rate=0))
    assert result.price == 1
    assert math.isnan(result.delta)


def test_an_atom_on_the_strike_shows_in_the_error_estimate():
    # These jumps need no compensator, so a path without any ends on the strike.
    leg = ps.Merton(intensity=1, mean=-0.125, stdev=0.5)
    model = ps.Model(ps.BlackScholes(sigma=0), [leg])
    digital = ps.Digital(option="call", strike=100, maturity=1)
    with pytest.warns(ps.AccuracyWarning):
        result = fourier_price(model, digital, ps.Market(spot=100, rate=0))
    assert result.error_estimate >= math.exp(-1) / 2


@pytest.mark.parametrize("activity", ["sqrt", "linear"])
@pytest.mark.parametrize("kappa", [0, 1.5])
def test_the_price_is_continuous_at_zero_vol_of_vol(activity, kappa):
    legs = [ps.Merton(intensity=2, mean=-0.1, stdev=0.1, clock="left", activity=activity)]
    still, moving = (
        fourier_price(ps.Model(attrs.evolve(SKEW, kappa=kappa, sigma_v=s), legs), CALL, MARKET)
        for s in (0, 1e-8)
    )
    assert moving.price == pytest.approx(still.price, abs=1e-8)


def test_a_leg_needs_only_an_exponent_and_a_strip():
    @attrs.frozen(kw_only=True)
    class NormalInverseGaussian(ps.Leg):
        type: ClassVar[str] = "nig_for_this_test"

        def strip(self):
            return -10.0, 20.0

        def exponent(self, z):
            return 0.5 * (math.sqrt(15**2 - 5**2) - np.sqrt(15**2 - (z - 5) ** 2))

    model = ps.Model(ps.BlackScholes(sigma=0), [NormalInverseGaussian()])
    result = fourier_price(model, CALL, ps.Market(spot=100, rate=0.05, dividend=0.01))
    # From jkirkby3/fypy, tests/pricing/fourier/Test_Proj_European.py.
    assert abs(result.price - 9.63000693130414) <= 1e-10 + result.error_estimate


@pytest.mark.parametrize(
    ("field", "change"),
    [
        ("contract.exercise", {"contract": attrs.evolve(CALL, exercise="american")}),
        ("contract.barrier", {"contract": attrs.evolve(CALL, barrier={"lower": 90})}),
        ("contract.type", {"contract": ps.Custom(payoff=np.sqrt, maturity=1)}),
        (
            "model.diffusion.leverage",
            {"model": ps.Model(ps.BlackScholes(sigma=0.2, leverage=lambda time, spot: 1))},
        ),
        (
            "market.cash_dividends",
            {"market": attrs.evolve(MARKET, cash_dividends=[{"time": 0.5, "amount": 1}])},
        ),
        ("tolerance", {"tolerance": 0}),
    ],
)
def test_a_refusal_names_the_field(field, change):
    with pytest.raises(ps.InputError) as caught:
        fourier_price(**{"model": PLAIN, "contract": CALL, "market": MARKET, **change})
    assert caught.value.field == field
