"""The logarithmic step is exact in time."""

import pytest

import pidesplit as ps
from pidesplit.reference import fourier_price
from tests.support import MARKET, on_grid, put


@pytest.mark.parametrize("side", ["up", "down"])
@pytest.mark.parametrize("shape", [0.3, 1, 4.6])
def test_one_time_step_is_enough(shape, side):
    leg = ps.TemperedStable(side=side, intensity=shape, decay=10, alpha=0)
    model = ps.Model(ps.BlackScholes(sigma=0), [leg])
    price = ps.price(model, put(), MARKET, on_grid(2000, 1)).price
    assert price == pytest.approx(fourier_price(model, put(), MARKET).price, abs=2e-4)
