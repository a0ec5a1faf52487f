"""Seeded Monte Carlo prices against published figures, formulas and the Fourier pricer."""

import json
import math
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import integrate, stats

import pidesplit as ps
from pidesplit.reference import fourier_price, monte_carlo_price

FOLDER = Path(__file__).parents[1] / "cases"
CASES = {
    case["id"]: case
    for name in ("exotic.json", "hard.json")
    for case in json.loads((FOLDER / name).read_text())
    if "barrier" in case["job"]["contract"]
}
LEVY_CASES = [name for name in CASES if name.startswith(("haug", "benchop_", "kl_vg", "double"))]
HESTON_CASES = [name for name in CASES if "heston" in name]
MARKET = ps.Market(spot=100, rate=0.05, dividend=0.02)
PLAIN = ps.Model(ps.BlackScholes(sigma=0.2))
STILL = ps.Model(ps.BlackScholes(sigma=0))
PUT = ps.Vanilla(option="put", strike=100, maturity=1)
SKEW = ps.StochasticSkew(
    sigma=0.1, kappa=1.5, sigma_v=2.5, rho_right=0.3, rho_left=-0.5, v_right=1.1, v_left=0.3
)
CURVE = ps.TermStructure([0.3, 1], [4, 1])


def assert_within_noise(result, expected, uncertainty=0.0):
    assert abs(result.price - expected) <= 3.5 * result.standard_error + uncertainty
    assert result.standard_error <= 0.03 * expected


def check_case(name, **settings):
    job = ps.Job.from_dict(CASES[name]["job"])
    result = monte_carlo_price(job.model, job.contract, job.market, **settings)
    assert_within_noise(result, CASES[name]["price"], CASES[name]["uncertainty"])


def cash(**barrier):
    return ps.Cash(maturity=1, barrier=barrier)


@pytest.mark.parametrize("name", LEVY_CASES)
def test_published_barrier_without_stochastic_variance(name):
    check_case(name, paths=60_000, steps=4)


def test_published_heston_barrier():
    check_case("tukl_heston_dko_put", paths=40_000, steps=40)


@pytest.mark.slow
@pytest.mark.parametrize("name", HESTON_CASES)
def test_published_heston_barrier_on_fine_steps(name):
    check_case(name, paths=400_000, steps=400)


@pytest.mark.parametrize(
    "model",
    [
        ps.Model(ps.Heston(v0=0.09, kappa=2, theta=0.04, sigma_v=0, rho=-0.9)),
        ps.Model(
            ps.Heston(v0=0.04, kappa=0, theta=0.04, sigma_v=0.5, rho=-0.7),
            [ps.Merton(intensity=20, mean=-0.1, stdev=0.1, clock="variance", activity="linear")],
        ),
        ps.Model(
            SKEW,
            [
                ps.TemperedStable(side="up", intensity=CURVE, decay=9, alpha=-0.3, clock="right"),
                ps.TemperedStable(side="down", intensity=90, decay=8, alpha=-2.5, clock="left"),
            ],
        ),
        ps.Model(
            ps.BlackScholes(sigma=ps.TermStructure([0.4, 1], [0.3, 0])),
            [
                ps.VarianceGamma(sigma=0.2, nu=0.5, theta=-0.2),
                ps.Kou(intensity=CURVE, p_up=0.3, decay_up=8, decay_down=5),
            ],
        ),
    ],
    ids=["deterministic variance", "linear activity", "sqrt activity", "variance gamma and kou"],
)
@pytest.mark.parametrize("barrier", [None, {"lower": 1e-9}], ids=["plain", "unreachable barrier"])
def test_european_against_the_fourier_price(model, barrier):
    market = attrs.evolve(MARKET, rate=ps.TermStructure([0.55, 1], [0.1, -0.02]))
    contract = attrs.evolve(PUT, barrier=barrier)
    result = monte_carlo_price(model, contract, market, paths=60_000, steps=16)
    assert_within_noise(result, fourier_price(model, PUT, market).price)


def test_a_jump_across_the_barrier_pays_the_rebate_at_once():
    # Every jump knocks, and the drift between jumps leads away from the barrier.
    model = ps.Model(STILL.diffusion, [ps.Merton(intensity=1, mean=-3, stdev=0)])
    contract = ps.Cash(maturity=1, payout=0, barrier={"lower": 90, "rebate": 1})
    result = monte_carlo_price(model, contract, ps.Market(spot=100, rate=0.5), steps=1)
    assert_within_noise(result, -math.expm1(-1.5) / 1.5)


def test_a_narrow_double_barrier_in_one_step_against_the_sine_series():
    # This rate leaves the log spot without drift, midway between the barriers.
    market, half_width, modes = ps.Market(spot=100, rate=0.02), 0.15, np.arange(1, 40, 2)
    contract = cash(lower=100 * math.exp(-half_width), upper=100 * math.exp(half_width))
    decay = np.exp(-0.02 * (modes * np.pi / (2 * half_width)) ** 2)
    expected = math.exp(-0.02) * np.sum(4 / (np.pi * modes) * (-1) ** (modes // 2) * decay)
    assert_within_noise(monte_carlo_price(PLAIN, contract, market, steps=1), expected)


def test_a_window_against_the_reflection_principle():
    market, level = ps.Market(spot=100, rate=0.02), math.log(1.05)

    def survives_from(x):
        stays = 2 * stats.norm.cdf(level - x, scale=0.2 * math.sqrt(0.4)) - 1
        return stats.norm.pdf(x, scale=0.2 * math.sqrt(0.3)) * stays

    expected = math.exp(-0.02) * integrate.quad(survives_from, -2, level)[0]
    result = monte_carlo_price(PLAIN, cash(upper=105, window=[0.3, 0.7]), market, steps=3)
    assert_within_noise(result, expected)


def test_discrete_dates_against_the_orthant_probability():
    # A symmetric walk stays on one side of its start for n steps with chance C(2n, n) / 4^n.
    contract = cash(lower=100, monitoring=4)
    result = monte_carlo_price(PLAIN, contract, ps.Market(spot=100, rate=0.02), steps=7)
    assert_within_noise(result, math.exp(-0.02) * math.comb(8, 4) / 4**4)


@pytest.mark.parametrize(
    ("barrier", "expected"),
    [
        ({}, 2),
        ({"monitoring": [0, 1]}, 2),
        ({"monitoring": 2}, math.exp(-0.2)),
        ({"monitoring": [0.1, 1]}, 2 * math.exp(-0.02)),
        ({"window": [0.1, 1]}, 2 * math.exp(-0.02)),
        ({"window": [0.5, 1]}, math.exp(-0.2)),
        ({"knock": "in"}, math.exp(-0.2)),
        ({"knock": "in", "monitoring": 2}, 2 * math.exp(-0.2)),
    ],
)
def test_a_spot_that_starts_beyond_the_barrier_and_drifts_out(barrier, expected):
    contract = cash(lower=105, rebate=2, **barrier)
    result = monte_carlo_price(STILL, contract, ps.Market(spot=100, rate=0.2), paths=2)
    assert (result.price, result.standard_error) == pytest.approx((expected, 0), abs=1e-12)


@pytest.mark.parametrize(
    ("barrier", "expected"),
    [
        ({"lower": 95, "monitoring": [0.3]}, 0),
        ({"upper": 95, "monitoring": [0.3]}, 1),
        ({"upper": 95, "window": [0.3, 1]}, 1),
        ({"lower": 95, "window": [0, 0.3]}, 0),
    ],
)
def test_the_dividend_comes_before_the_monitoring(barrier, expected):
    market = ps.Market(spot=100, rate=0, cash_dividends=[{"time": 0.1 + 0.2, "amount": 10}])
    assert monte_carlo_price(STILL, cash(**barrier), market, paths=2).price == expected


def test_a_dividend_stops_at_a_spot_of_zero():
    # A share that pays 100 at maturity, if it can, is a call.
    market = attrs.evolve(MARKET, cash_dividends=[{"time": 1, "amount": 100}])
    result = monte_carlo_price(PLAIN, ps.Custom(payoff=lambda s: s, maturity=1), market, steps=1)
    assert_within_noise(
        result, fourier_price(PLAIN, attrs.evolve(PUT, option="call"), MARKET).price
    )


def test_leverage_that_makes_the_spot_normal():
    diffusion = ps.BlackScholes(sigma=0.15, leverage=lambda t, spots: (1 + (t > 0.5)) * 100 / spots)
    contract, deviation = attrs.evolve(PUT, strike=110), 15 * math.sqrt(2.5)
    result = monte_carlo_price(ps.Model(diffusion), contract, ps.Market(spot=100, rate=0), steps=50)
    score = 10 / deviation
    assert_within_noise(result, 10 * stats.norm.cdf(score) + deviation * stats.norm.pdf(score))


def test_the_standard_error_is_the_scatter_between_seeds():
    results = [
        monte_carlo_price(PLAIN, PUT, MARKET, paths=20_000, steps=1, seed=seed)
        for seed in range(200)
    ]
    scatter = np.std([result.price for result in results])
    assert results[0].standard_error == pytest.approx(scatter, rel=0.15)
    assert monte_carlo_price(PLAIN, PUT, MARKET, paths=20_000, steps=1, seed=0) == results[0]


class ThirdPartyLeg(ps.Leg):
    type = "third_party"


@pytest.mark.parametrize(
    ("field", "leg"),
    [
        ("model.jumps[0].alpha", ps.TemperedStable(side="up", intensity=1, decay=5, alpha=0.5)),
        ("model.jumps[0]", ps.CGMY(c=1, g=5, m=5, y=0.5)),
        ("model.jumps[0].type", ThirdPartyLeg()),
        ("model.jumps", ps.Merton(intensity=1e7, mean=0, stdev=1e-4)),
    ],
)
def test_a_refused_leg_is_named(field, leg):
    with pytest.raises(ps.InputError) as caught:
        monte_carlo_price(ps.Model(PLAIN.diffusion, [leg]), PUT, MARKET)
    assert caught.value.field == field


@pytest.mark.parametrize(
    ("field", "change"),
    [
        ("contract.exercise", {"contract": attrs.evolve(PUT, exercise=4)}),
        ("paths", {"paths": 1}),
        ("steps", {"steps": 2.5}),
        ("seed", {"seed": -1}),
    ],
)
def test_a_refused_argument_is_named(field, change):
    with pytest.raises(ps.InputError) as caught:
        monte_carlo_price(**{"model": PLAIN, "contract": PUT, "market": MARKET, **change})
    assert caught.value.field == field
