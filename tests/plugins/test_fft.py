"""The FFT step on large grids, where it runs by transforms."""

import pytest

import pidesplit as ps
from pidesplit.reference import fourier_price
from tests.support import MARKET, MERTON, on_grid, put, tempered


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
