"""The lab recovers known orders, and marks what fails."""

import csv
import json
import math

import attrs
import numpy as np
import pytest

import pidesplit as ps
from pidesplit.compare import compare, stability
from tests.support import HESTON, KOU, MARKET, MERTON, PLAIN, ROOT, black_scholes, put, tempered

EXAMPLE = ROOT / "docs" / "examples" / "variance_gamma.toml"
SMALL = {"grid": ps.Grid(spot=48, variance=8, time=8), "levels": 3}


def job_of(*legs, diffusion=PLAIN.diffusion, contract=None):
    return ps.Job(model=ps.Model(diffusion, legs), market=MARKET, contract=contract or put())


def test_an_outside_solver_of_known_order():
    truth = black_scholes("put", 100, 1)
    solvers = {
        "third": lambda job, grid: truth - 1e4 / grid.spot**3,
        "growing": lambda job, grid: truth + 1e-9 * grid.spot**2,
        "biased": lambda job, grid: truth + 0.01 + 1 / grid.spot**2,
        "nan": lambda job, grid: math.nan,
        "=raises": lambda job, grid: 1 / 0,
    }
    study = compare(job_of(), solvers=solvers, by_spot=True)
    last = {row.method: row for row in study.rows}
    assert study.reference.kind == "fourier"
    assert [row.grid.spot for row in study.of("third")] == [64, 128, 256, 512]
    assert (last["third"].order, last["growing"].order) == pytest.approx((3, -2), abs=1e-3)
    assert last["pidesplit"].order == pytest.approx(2, abs=0.05)
    assert last["pidesplit"].memory > 8 * 512
    statuses = ["ok", "ok", "diverged", "stalled", "diverged", "failed"]
    assert [row.status for row in last.values()] == statuses
    assert np.abs(study.errors_by_spot["pidesplit"]).max() < 2e-4
    assert list(csv.DictReader(study.to_csv().splitlines()))[-1]["method"] == "'=raises"
    json.dumps(study.to_dict(), allow_nan=False)


def test_refining_time_alone_shows_each_schemes_order():
    job = job_of(diffusion=HESTON)
    study = compare(
        job, adi=["douglas", "mcs"], refine="time", grid=ps.Grid(spot=8, variance=4, time=32)
    )
    assert {row.grid.spot for row in study.rows} == {64}
    orders = [study.of(name)[-1].order for name in ("douglas", "modified_craig_sneyd")]
    assert orders == pytest.approx([1, 2], abs=0.15)


def test_with_no_formula_the_reference_is_a_finer_solve():
    job = job_of(tempered("down", 0.5), contract=put(barrier=ps.Barrier(lower=80)))
    study = compare(job, splittings=["lie", "corrected"], grid=ps.Grid(spot=64, time=32))
    lie, corrected = study.of("lie")[-1], study.of("corrected")[-1]
    assert study.reference.kind == "finer solve"
    assert study.reference.uncertainty < corrected.error / 10
    assert lie.order < 1.2
    assert corrected.order == pytest.approx(2, abs=0.1)


def test_steps_can_be_forced_on_one_leg():
    job = job_of(MERTON, tempered("up", 1))
    assert compare(job, steps=["alpha_one"], **SMALL).rows[0].status == "refused"
    study = compare(job, steps=["alpha_one"], pade=["11", (2, 2)], leg=1, **SMALL)
    assert [row.method for row in study.rows[::3]] == ["alpha_one pade(1,1)", "alpha_one pade(2,2)"]
    assert study.rows[-1].error < 2e-3


def test_the_command_line(run, tmp_path):
    table, picture = tmp_path / "rows.csv", tmp_path / "rows.png"
    options = "--steps", "vg_log,alpha_one", "--levels", 3, "--csv", table, "--plot", picture
    status, printed, _ = run("compare", EXAMPLE, *options, "--json")
    rows = json.loads(printed)["rows"]
    assert status == 0
    assert [row["grid"]["spot"] for row in rows] == [64, 128, 256] * 2
    assert rows[2]["order"] == pytest.approx(2, abs=0.05)
    assert (rows[3]["status"], rows[3]["price"]) == ("refused", None)
    assert (
        float(list(csv.DictReader(table.read_text().splitlines()))[2]["price"]) == rows[2]["price"]
    )
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert run("compare", EXAMPLE, "--steps", "alpha_one", "--plot", picture)[0] == 0


@pytest.mark.parametrize(
    ("option", "value", "said"),
    [
        ("--steps", "ftf", "unknown jump step"),
        ("--adi", "euler", "must be one of"),
        ("--pade", "21", "[1, 2]"),
        ("--refine", "variance", "all, spot, time"),
        ("--levels", "1", "at least 2"),
        ("--grid", "64", "SPOT,TIME"),
        ("--grid", "99999,8", "at most 200,000"),
        ("--leg", "1", "less than 1"),
        ("--csv", EXAMPLE, "input files"),
    ],
)
def test_bad_options(run, option, value, said):
    status, _, error = run("compare", EXAMPLE, option, value)
    assert status == 2
    assert said in error


def test_the_stability_view():
    job = job_of(attrs.evolve(tempered("down", -1), intensity=300))
    (implicit,), (explicit,) = (
        stability(job, step, dt=0.1) for step in ("pseudo_parabolic", "paper_fft_euler")
    )
    low = implicit.frequencies < 2
    assert implicit.amplification[low] == pytest.approx(implicit.exact[low], abs=0.02)
    assert implicit.amplification.max() <= 1
    assert implicit.norms.max() < 10
    # Euler's factor at high frequency is 1 - 30 dt.
    assert explicit.amplification.max() == pytest.approx(2, rel=0.2)
    assert explicit.norms[-1] == 1e100


def test_methods_that_differ_only_in_time_are_refined_in_time():
    job = ps.Job(market=MARKET, model=ps.Model(HESTON, [KOU]), contract=put())
    study = compare(job, adi=["douglas", "mcs"])
    assert "time alone" in repr(study)
    orders = [study.of(name)[-1].order for name in ("douglas", "modified_craig_sneyd")]
    assert orders == pytest.approx([1, 2], abs=0.25)


def test_stability_gives_a_verdict(run):
    job = ROOT / "docs" / "examples" / "variance_gamma.toml"
    assert "stable" in run("stability", job)[1].splitlines()[2]
    leg = ps.TemperedStable(side="down", intensity=200, decay=5, alpha=-1)
    busy = ps.Job(market=MARKET, model=ps.Model(ps.BlackScholes(sigma=0.1), [leg]), contract=put())
    verdicts = [
        ps.compare.stability(busy, step, dt=0.2)[0].stable for step in ("auto", "paper_fft_euler")
    ]
    assert verdicts == [True, False]


def test_a_refusal_lists_the_steps_that_run_only_if_forced():
    model = ps.Model(ps.BlackScholes(sigma=0.1), [attrs.evolve(KOU, step="vg_log")])
    with pytest.raises(ps.InputError, match=r"pseudo_parabolic.*paper_banded \(only if forced\)"):
        ps.price(model, put(), MARKET)
