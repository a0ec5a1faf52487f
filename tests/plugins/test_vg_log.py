"""The logarithmic step is exact in time."""

import pytest

import pidesplit as ps
from pidesplit.reference import fourier_price
from tests.support import MARKET, on_grid, orders, put


@pytest.mark.parametrize("side", ["up", "down"])
@pytest.mark.parametrize("shape", [0.3, 1, 4.6])
def test_one_time_step_is_enough(shape, side):
    leg = ps.TemperedStable(side=side, intensity=shape, decay=10, alpha=0)
    model = ps.Model(ps.BlackScholes(sigma=0), [leg])
    price = ps.price(model, put(), MARKET, on_grid(2000, 1)).price
    assert price == pytest.approx(fourier_price(model, put(), MARKET).price, abs=2e-4)


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_it_is_stable_and_regular_with_many_jumps_in_a_step(sigma):
    leg = ps.VarianceGamma(sigma=0.2, nu=0.01, theta=-0.2)
    model, contract = ps.Model(ps.BlackScholes(sigma=sigma), [leg]), put(maturity=10)
    results = [ps.price(model, contract, MARKET, on_grid(32 * k, 8 * k)) for k in (1, 2, 4)]
    errors = [each.price - fourier_price(model, contract, MARKET).price for each in results]
    assert results[0].schedule[0].step == "vg_log"
    assert orders(errors) == pytest.approx(2, abs=0.15)
    assert abs(errors[-1]) < 0.01
