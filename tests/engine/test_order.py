"""Orders of convergence, each with a ceiling on the last error."""

import numpy as np
import pytest

import pidesplit as ps
from pidesplit.reference import fourier_price
from tests.support import HESTON, MARKET, on_grid, orders, put, ssm, tempered

STEPS = [
    ("pseudo_parabolic", -1),
    ("pseudo_parabolic", -3),
    ("fractional", -2.3),
    ("fractional", -0.4),
    ("fractional", 1e-7),
    ("fractional", 0.5),
    ("fractional", 1 - 1e-7),
    ("fractional", 1.5),
    ("fractional", 1.999),
    ("vg_log", 0),
    ("alpha_one", 1),
    ("fft", -1),
    ("fft", 1.3),
]


def prices(model, solvers, contract=None):
    return np.array([ps.price(model, contract or put(), MARKET, each).price for each in solvers])


@pytest.mark.parametrize("side", ["up", "down"])
@pytest.mark.parametrize(("step", "alpha"), STEPS)
def test_each_step_is_second_order_in_space_and_time(step, alpha, side):
    model = ps.Model(ps.BlackScholes(sigma=0.1), [tempered(side, alpha, 0.2, step=step)])
    truth = fourier_price(model, put(), MARKET).price
    errors = prices(model, [on_grid(cells, 256) for cells in (64, 128, 256)]) - truth
    assert orders(errors) == pytest.approx(2, abs=0.15)
    assert abs(errors[-1]) < 3e-3
    changes = np.diff(prices(model, [on_grid(128, steps) for steps in (32, 64, 128)]))
    assert orders(changes) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("model", [ssm(), ssm(-1, 1.3), ssm(0, 1)])
def test_the_3d_solve_is_second_order(model):
    grids = [on_grid(32 * k, 8 * k, 8 * k) for k in (1, 2, 4)]
    errors = prices(model, grids) - fourier_price(model, put(), MARKET).price
    assert orders(errors) == pytest.approx(2, abs=0.15)
    assert abs(errors[-1]) < 4e-3


@pytest.mark.parametrize("sigma_v", [0.5, 2.5, 5])
def test_the_variance_axes_are_second_order_whatever_feller_says(sigma_v):
    diffusion = ps.Heston(
        v0=1, kappa=1.5, theta=1, sigma_v=sigma_v, rho=0, leverage=lambda t, s: 0.1
    )
    model = ps.Model(diffusion, [tempered("down", 0.5, 0.2, clock="variance")])
    changes = np.diff(prices(model, [on_grid(48, 32, cells) for cells in (256, 512, 1024)]))
    assert orders(changes) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    ("adi", "splitting", "order"),
    [
        ("modified_craig_sneyd", "strang", 2),
        ("hundsdorfer_verwer", "strang", 2),
        ("hundsdorfer_verwer", "corrected", 2),
        ("modified_craig_sneyd", "corrected", 2),
        ("douglas", "strang", 1),
        ("modified_craig_sneyd", "lie", 1),
    ],
)
def test_each_scheme_has_its_order_and_meets_a_tolerance(adi, splitting, order):
    model = ps.Model(HESTON, [tempered("down", 0.5, 0.4, clock="variance")])
    solvers = [on_grid(48, steps, 16, adi=adi, splitting=splitting) for steps in (128, 256, 512)]
    # At three spots, since the leading term can vanish at one.
    results = [ps.price(model, put(), MARKET, each, spots=[90, 100, 110]) for each in solvers]
    changes = np.diff([[quote.price for quote in each.ladder] for each in results], axis=0)
    assert orders(np.abs(changes).max(axis=1)) == pytest.approx(order, abs=0.2)
    result = ps.price(model, put(), MARKET, ps.Solver(adi=adi, splitting=splitting))
    assert abs(result.price - fourier_price(model, put(), MARKET).price) <= result.error_estimate


@pytest.mark.parametrize(("pade", "order"), [((1, 1), 2), ((1, 2), 3), ((2, 2), 4)])
@pytest.mark.parametrize("step", ["pseudo_parabolic", "fft"])
def test_each_pade_form_has_its_order(step, pade, order):
    model = ps.Model(ps.BlackScholes(sigma=0), [tempered("down", -1, 0.3, step=step)])
    results = [ps.price(model, put(), MARKET, on_grid(64, n, pade=pade)) for n in (32, 64, 128)]
    changes = np.abs(np.diff([result.solution.values for result in results], axis=0)).max(axis=1)
    assert orders(changes) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(
    "contract",
    [put(barrier=ps.Barrier(lower=80)), put(barrier=ps.Barrier(upper=115, knock="in"))],
)
@pytest.mark.parametrize("alpha", [-1, 0, 0.5])
def test_barriers_are_second_order_with_diffusion(alpha, contract):
    model = ps.Model(ps.BlackScholes(sigma=0.1), [tempered("up", alpha), tempered("down", alpha)])
    changes = np.diff(prices(model, [on_grid(4 * k, k) for k in (64, 128, 256)], contract))
    assert orders(changes) == pytest.approx(2, abs=0.25)


def test_strang_is_lower_order_at_a_barrier_so_corrected_is_chosen():
    model = ps.Model(ps.BlackScholes(sigma=0.1), [tempered("down", 0.5, 0.2)])
    contract = put(barrier=ps.Barrier(lower=85))
    solvers = [on_grid(2048, steps, splitting="strang") for steps in (128, 256, 512)]
    assert orders(np.diff(prices(model, solvers, contract)))[0] < 1.5
    assert ps.price(model, contract, MARKET).splitting == "corrected"


def test_the_variance_solve_does_not_feed_modes_that_nothing_damps():
    model = ps.Model(ps.Heston(v0=0.16, kappa=1, theta=0.16, sigma_v=2, rho=-0.8))
    price = ps.price(model, put(maturity=10), MARKET, on_grid(2048, 64, 24)).price
    assert price == pytest.approx(fourier_price(model, put(maturity=10), MARKET).price, abs=0.05)
