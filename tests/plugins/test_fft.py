"""The FFT step on large grids, where it runs by transforms, and at barriers."""

import attrs
import numpy as np
import pytest

import pidesplit as ps
from pidesplit.reference import fourier_price
from tests.support import MARKET, MERTON, call, on_grid, orders, put, tempered


@pytest.mark.parametrize("pade", [(1, 1), (1, 2)])
def test_transforms_agree_with_the_sweeps(pade):
    def price(step):
        model = ps.Model(ps.BlackScholes(sigma=0.1), [tempered("down", 0.8, step=step)])
        return ps.price(model, put(), MARKET, on_grid(1200, 6, pade=pade)).price

    assert price("fft") == pytest.approx(price("fractional"), abs=2e-5)


@pytest.mark.parametrize(
    "leg",
    [
        MERTON,
        ps.Merton(intensity=0.3, mean=-3, stdev=0.05),
        ps.Merton(intensity=2, mean=0.1, stdev=0),
        tempered("down", 1.3, 0.5, decay=0.05, step="fft"),
        tempered("up", 0.5, 0.2, decay=1.1, step="fft"),
    ],
)
@pytest.mark.parametrize("strike", [40, 250])
def test_far_jumps_do_not_wrap_around(leg, strike):
    model = ps.Model(ps.BlackScholes(sigma=0.15), [leg])
    result = ps.price(model, put(strike=strike), MARKET)
    truth = fourier_price(model, put(strike=strike), MARKET).price
    assert abs(result.price - truth) <= result.error_estimate <= 1e-3


@attrs.frozen(kw_only=True)
class Summed(ps.Leg):
    """Several legs behind one exponent."""

    type = "summed"
    legs: tuple

    def exponent(self, z):
        return sum(leg.exponent(z) for leg in self.legs)

    def strip(self):
        return -8, 12


@pytest.mark.parametrize("y", [0.3, 1.4])
@pytest.mark.parametrize("others", [(), (ps.Merton(intensity=1, mean=-0.2, stdev=0.08),)])
def test_a_pure_jump_barrier_is_second_order(y, others):
    """With Merton jumps the density is no mixture of exponentials, and a rest is left over."""
    legs = ps.CGMY(c=10 ** (0.3 - y), g=8, m=12, y=y), *others
    contract, still = call(maturity=0.5, barrier={"upper": 115}), ps.BlackScholes(sigma=0)
    model = ps.Model(still, [Summed(legs=legs, step="fft")])
    truth = ps.price(ps.Model(still, legs), contract, MARKET, tolerance=2e-5).price
    errors = [ps.price(model, contract, MARKET, on_grid(4 * k, k)).price for k in (32, 64, 128)]
    errors = np.array(errors) - truth
    assert orders(errors).min() > 1.7
    result = ps.price(model, contract, MARKET)
    assert abs(result.price - truth) <= result.error_estimate <= 1e-3
