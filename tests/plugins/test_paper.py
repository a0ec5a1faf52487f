"""The paper's schemes: what converges, what does not, and that the user is told."""

import csv

import numpy as np
import pytest
from pidesplit_paper import Simpson, _schemes
from pidesplit_paper._experiments import claims, finite, laplace
from pidesplit_paper._line import Line

import pidesplit as ps
from pidesplit.compare import compare
from pidesplit.reference import fourier_price
from pidesplit.testing import assert_conforms, check
from tests.support import MARKET, PLAIN, SKEW, on_grid, put, tempered


def model_of(*legs):
    return ps.Model(PLAIN.diffusion, legs)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("form", [(1, 1), (1, 2), (2, 2)])
def test_the_factored_solve_is_the_papers_matrix_formula(form, sign):
    size, h, dt, one = 30, 0.1, 0.3, np.eye(30)
    forward = (-3 * one + 4 * np.eye(size, k=1) - np.eye(size, k=2)) / (2 * h)
    inverse = np.linalg.inv(4 * one - (forward if sign > 0 else forward.T))
    b = dt * 50 * 2 * (np.linalg.matrix_power(inverse, 3) - one / 4**3)
    top, bottom = {
        (1, 1): (one + b / 2, one - b / 2),
        (1, 2): (one + b / 3, one - 2 * b / 3 + b @ b / 6),
        (2, 2): (one + b / 2 + b @ b / 12, one - b / 2 + b @ b / 12),
    }[form]
    step = _schemes.banded(Line(h * np.arange(size), sign), 50, 4, -3, dt, form)
    assert step(one) == pytest.approx(np.linalg.solve(bottom, top), abs=1e-12)


def test_the_kit_passes_the_banded_scheme_and_fails_the_interpolation():
    assert_conforms("paper_banded")
    assert "exponent" in {row.name for row in check("paper_vg_interpolation") if not row.passed}


@pytest.mark.parametrize(("step", "order"), [("paper_banded", 2), ("paper_fft_euler", 1)])
@pytest.mark.parametrize("side", ["up", "down"])
def test_those_that_converge(step, order, side):
    job = ps.Job(model=model_of(tempered(side, -1, step=step)), market=MARKET, contract=put())
    last = compare(job, grid=ps.Grid(spot=256, time=32), levels=3).rows[-1]
    assert (last.status, last.note) == ("ok", "")
    assert last.order == pytest.approx(order, abs=0.15)
    result = job.price(tolerance=5e-3)
    assert np.ptp(np.diff(np.log(result.solution.spots))) < 1e-12
    assert (
        abs(result.price - fourier_price(job.model, put(), MARKET).price) <= result.error_estimate
    )


def test_the_banded_scheme_in_3d():
    model = ps.Model(SKEW, [tempered("down", -2, clock="left", step="paper_banded")])
    price = ps.price(model, put(), MARKET, on_grid(256, 16, 12)).price
    assert price == pytest.approx(fourier_price(model, put(), MARKET).price, abs=0.01)


@pytest.mark.parametrize(
    ("step", "alpha"),
    [("paper_alpha_interpolation", -1.5), ("paper_vg_interpolation", 0), ("paper_simpson", 1)],
)
def test_those_that_do_not_warn_and_are_never_chosen(step, alpha):
    with pytest.warns(ps.AccuracyWarning, match=f"{step}: it does not converge"):
        result = ps.price(model_of(tempered("up", alpha, step=step)), put(), MARKET, tolerance=0.5)
    assert result.converged is False
    only_paper = ps.Registry(disable=["fft", "fitted", "fractional", "vg_log", "alpha_one"])
    with pytest.raises(ps.InputError, match="unless forced"):
        ps.price(model_of(tempered("up", alpha)), put(), MARKET, registry=only_paper)


@pytest.mark.filterwarnings("ignore::pidesplit.AccuracyWarning")
def test_cubic_interpolation_is_nearer_and_a_lower_cut_loses_variance():
    model = model_of(tempered("down", 0, 0.2, step="paper_vg_interpolation"))
    truth = fourier_price(model, put(), MARKET).price
    quadratic, cubic = (
        ps.price(model, put(), MARKET, on_grid(256, 64, pade=form)).price - truth
        for form in ((1, 1), (1, 2))
    )
    assert abs(cubic) < abs(quadratic) / 2
    registry = ps.Registry()
    registry.add(Simpson(20, 4, "low"), Simpson(60, 20, "high"))
    low, high = (
        ps.price(
            model_of(tempered("up", 1, step=name)),
            put(),
            MARKET,
            on_grid(128, 8),
            registry=registry,
        )
        for name in ("low", "high")
    )
    assert low.price < high.price - 0.1


def test_a_blown_up_solve_warns_on_a_fixed_grid_too():
    leg = ps.TemperedStable(side="down", intensity=2e4, decay=50, alpha=-1, step="paper_fft_euler")
    with pytest.warns(ps.AccuracyWarning, match="unstable"):
        ps.price(model_of(leg), put(), MARKET, on_grid(128, 8))


def test_a_uniform_grid_cannot_hold_an_inner_barrier():
    contract = put(barrier=ps.Barrier(lower=80, knock="in"))
    with pytest.raises(ps.InputError, match="uniform grid takes no continuous knock-in"):
        ps.price(model_of(tempered("up", -1, step="paper_banded")), contract, MARKET)


def test_the_quick_experiments():
    (steps,) = finite.grid_steps()[2]
    assert steps == pytest.approx([0.096, 0.1563, 0.078, 0.039, 0.0195, 0.00977], rel=3e-3)
    for _, claimed, observed in claims.pade_orders()[2]:
        assert observed == pytest.approx(claimed, abs=0.05)
    _, paper, ours, *_ = laplace.laplace_model()[2][-1]
    assert max(paper, ours) < 3e-5


@pytest.mark.slow
def test_reproduce(run, tmp_path):
    def table(name):
        return list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))

    assert run("reproduce", "--out", tmp_path)[0] == 0
    assert len(list(tmp_path.glob("*.png"))) == 10
    verdicts = {row["claim"]: row["verdict"] for row in table("claims")}
    assert verdicts["The order is 2 in space"] == "held"
    assert verdicts["The variance gamma scheme converges"] == "NOT held"
    for row in table("integer_alphas"):
        assert float(row["paper FD 4096"]) < float(row["paper FD"]) < 0.1
    for row in table("real_alphas"):
        assert float(row["paper FD 4096"]) > float(row["paper FD"]) / 2
        assert float(row["pidesplit 4096"]) < float(row["pidesplit"]) / 5
    assert [row["status"] for row in table("prices")] == ["ok", *["stalled"] * 5]
    assert all(abs(float(row["pidesplit"]) - float(row["exact"])) < 1e-3 for row in table("prices"))
