"""The `fitted` step, on legs that give only an exponent."""

import attrs
import numpy as np
import pytest
from pidesplit_fitted import Fitted

import pidesplit as ps
from pidesplit.numerics import Accuracy, SpotGrid, StepSetup, SweepOperator
from pidesplit.reference import dated_price, fourier_price
from pidesplit.testing import assert_conforms, check
from tests.support import on_grid, orders, ssm
from tests.textbook_legs import ByExponent, hyperbolic, meixner, tempered_normal

MARKET = ps.Market(spot=100, rate=0.05, dividend=0.02)
LEGS = {
    "meixner": meixner(),
    "index 0.6": tempered_normal(0.6),
    "index 1.4": tempered_normal(1.4),
    "lambda -3": hyperbolic(-3),
    "lambda 2": hyperbolic(2),
}
ACCURACY = Accuracy(0.5 + 1j * np.geomspace(0.1, 1e4, 41), np.geomspace(1e6, 1e-2, 41))


def put(**fields):
    return ps.Vanilla(option="put", strike=100, maturity=0.5, **fields)


def model(leg, sigma=0.1):
    return ps.Model(ps.BlackScholes(sigma=sigma), [leg])


def unlabelled(leg, **fields):
    return ByExponent(formula=leg.exponent, edges=leg.strip(), **fields)


def steps(result):
    return {entry.step for entry in result.schedule}


def test_conforms():
    assert_conforms("fitted", legs=[ps.TemperedStable(side="up", intensity=1, decay=9, alpha=0.7)])


@pytest.mark.parametrize("name", LEGS)
def test_against_the_references(name):
    for contract, reference in (
        (put(), fourier_price),
        (put(barrier={"lower": 80, "monitoring": [0.125, 0.25, 0.375, 0.5]}), dated_price),
    ):
        result = ps.price(model(LEGS[name]), contract, MARKET)
        assert result.converged
        assert steps(result) == {"fitted"}
        truth = reference(model(LEGS[name]), contract, MARKET).price
        assert abs(result.price - truth) <= result.error_estimate


@pytest.mark.parametrize(
    "leg",
    [
        ps.CGMY(c=0.05, g=6, m=11, y=1.3),
        ps.CGMY(c=1, g=6, m=11, y=0.4),
        ps.ExponentialMixture(side="down", rates=[5, 13.3, 71], weights=[2, 30, 400]),
    ],
)
def test_a_barrier_agrees_with_the_legs_own_step(leg):
    own, fitted = (
        ps.price(model(each), put(barrier={"lower": 80}), MARKET, tolerance=1e-4)
        for each in (leg, unlabelled(leg))
    )
    assert fitted.converged
    assert steps(fitted) == {"fitted"}
    assert abs(own.price - fitted.price) <= own.error_estimate + fitted.error_estimate


@pytest.mark.parametrize(
    "leg",
    [
        ps.Merton(intensity=1, mean=-0.1, stdev=0.1),
        unlabelled(ps.Merton(intensity=1, mean=0, stdev=0.1)),
        ByExponent(formula=lambda z: np.expm1(-0.1 * z)),
        ByExponent(formula=lambda z: (np.exp(0.1 * z) - np.exp(-0.2 * z)) / (0.3 * z) - 1),
    ],
)
def test_jumps_of_a_typical_size_are_refused_before_any_fit(leg):
    assert isinstance(Fitted().assess(leg), ps.Refusal)


def test_a_leg_that_nearly_fits_falls_to_fft():
    base = tempered_normal(1.4)
    leg = attrs.evolve(base, formula=lambda z: base.formula(z) + 0.05 * np.expm1(-0.3 * z))
    assert isinstance(Fitted().assess(leg), ps.Offer)
    assert steps(ps.price(model(leg), put(), MARKET, tolerance=1e-4)) == {"fft"}
    assert "serves none" in check("fitted", legs=[leg])[0].detail


def test_an_error_between_the_points_is_seen():
    base, k = meixner(), ACCURACY.points.imag

    def formula(z):
        hidden = (z.imag > k[20] * 1.05) & (z.imag < k[20] * 1.1)
        return base.formula(z) + 0.01 * hidden

    assert isinstance(Fitted().confirm(base, ACCURACY, {}), ps.Offer)
    memo = {}
    Fitted().confirm(base, ACCURACY, memo)
    assert isinstance(
        Fitted().confirm(attrs.evolve(base, formula=formula), ACCURACY, memo), ps.Refusal
    )


def test_forcing_it_gives_the_residual():
    leg = ps.Merton(intensity=1, mean=-0.1, stdev=0.1, step="fitted")
    with pytest.raises(ps.InputError, match=r"residual of [\d.e+]+ times.*can are fft"):
        ps.price(model(leg), put(), MARKET)


@pytest.mark.parametrize("edges", [(-8, np.inf), (-8, 5)])
def test_a_side_with_no_jumps_costs_no_sweep(edges):
    down = ps.TemperedStable(side="down", intensity=1, decay=8, alpha=0.5)
    setup = StepSetup(grid=SpotGrid(np.geomspace(0.5, 2, 33)), accuracy=ACCURACY)
    operator = Fitted().prepare(ByExponent(formula=down.exponent, edges=edges), setup)
    assert isinstance(operator, SweepOperator)


@pytest.mark.parametrize("name", LEGS)
def test_a_barrier_is_second_order(name):
    contract = put(barrier={"lower": 80})
    prices = [
        ps.price(model(LEGS[name]), contract, MARKET, on_grid(cells, cells // 2)).price
        for cells in (200, 400, 800)
    ]
    assert orders(np.diff(prices)) == pytest.approx(2, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("name", LEGS)
def test_under_the_ssm(name):
    skew = ps.Model(ssm().diffusion, [attrs.evolve(LEGS[name], clock="left")])
    result = ps.price(skew, put(), MARKET)
    assert abs(result.price - fourier_price(skew, put(), MARKET).price) <= result.error_estimate
    barrier = ps.price(skew, put(barrier={"lower": 80}), MARKET, tolerance=2e-3)
    assert barrier.converged
    assert steps(barrier) == {"fitted"}
