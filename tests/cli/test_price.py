"""`pidesplit price`, `plugins` and `--version`."""

import json
import subprocess
import sys
from importlib.metadata import version

import pytest

import pidesplit as ps
from tests.support import MARKET, PLAIN, ROOT, black_scholes, case_job, command, on_grid, put

EXAMPLE = ROOT / "docs" / "examples" / "ssm.toml"


def written(folder, job):
    path = folder / "job.json"
    path.write_text(json.dumps(job))
    return path


def test_json_is_what_python_returns(run):
    status, out, _ = run("price", EXAMPLE, "--json")
    printed, returned = json.loads(out), ps.Job.from_file(EXAMPLE).price().to_dict()
    assert status == 0
    assert printed | {"seconds": 0} == returned | {"seconds": 0}
    assert printed["price"] == pytest.approx(6.811067053, abs=5e-4)


def test_readable_output(run, tmp_path):
    path = written(tmp_path, case_job("dhalluin_merton_american_put_S110"))
    status, out, _ = run("price", path, "--spots", "90,100", "--sensitivities", "vega")
    assert status == 0
    for word in "1.419", "gamma", "vega", "error estimate", "fft", "Spot ladder", "Exercise":
        assert word in out


@pytest.mark.parametrize(
    "name", ["benchop_bs_american_put_S100", "haug_dko_call", "zero_volatility"]
)
def test_plot(run, tmp_path, name):
    assert run("price", written(tmp_path, case_job(name)), "--plot", tmp_path / "a.png")[0] == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_bad_input_exits_with_2(run, tmp_path):
    job = case_job("ssm_fractional")
    job["model"]["jumps"][0]["[red]decay\x1b"] = 1
    (tmp_path / "bad.toml").write_text("[market\n")
    for arguments, words in [
        ((written(tmp_path, job),), r"model.jumps[0].[red]decay\x1b = 1: unknown field"),
        ((tmp_path / "none.toml",), "cannot be read"),
        ((tmp_path / "bad.toml",), "line 1"),
        ((EXAMPLE, "--plot", tmp_path / "a.txt"), ".png"),
        ((EXAMPLE, "--spots", "a"), "numbers"),
    ]:
        status, out, error = run("price", *arguments)
        assert (status, out) == (2, "")
        assert words in error


def test_a_missed_tolerance_exits_with_1_and_still_prints(run, tmp_path):
    job = case_job("bates_put") | {"solver": {"tolerance": 1e-7, "max_work": 1e5}}
    status, out, error = run("price", written(tmp_path, job), "--json")
    assert (status, json.loads(out)["converged"]) == (1, False)
    assert "was not met" in error


def test_plugins(run):
    listing = json.loads(run("plugins", "--json")[1])
    steps = {"pseudo_parabolic", "fractional", "vg_log", "alpha_one", "fft"}
    assert steps <= {step["name"] for step in listing["steps"]}
    assert {"tempered_stable", "merton"} <= {leg["name"] for leg in listing["legs"]}
    assert listing["failed"] == []
    assert "vg_log" in run("plugins")[1]


def test_version():
    assert command("--version").stdout.split() == ["pidesplit", version("pidesplit")]


def test_help_does_not_load_numba():
    arguments = [sys.executable, "-X", "importtime", "-m", "pidesplit", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "pidesplit.cli" in done.stderr
    assert "numba" not in done.stderr


def test_times(run, tmp_path):
    job = ps.Job(market=MARKET, model=PLAIN, contract=put(), solver=on_grid(400, 100))
    path = written(tmp_path, job.to_dict())
    status, out, _ = run("price", path, "--times", "3M,0.5", "--spots", "90")
    rows = [line.split() for line in out.partition("At other times")[2].splitlines()[3:]]
    assert status == 0
    assert [row[:2] for row in rows] == [[t, s] for t in ("0.25", "0.5") for s in ("100", "90")]
    for time, spot, value, *_ in (map(float, row) for row in rows):
        assert value == pytest.approx(black_scholes("put", 100, 1 - time, spot), abs=1e-3)
    printed = json.loads(run("price", path, "--times", "3M", "--json")[1])
    assert [each["time"] for each in printed["solutions"]] == [0.25]
    assert run("price", path, "--times", "soon")[0] == run("price", path, "--times", "2")[0] == 2


@pytest.mark.parametrize(
    "contract",
    [
        {"type": "asset", "barrier": {"lower": {"times": [0.5, 1], "values": [85, 92]}}},
        {"barrier": [{"lower": 88, "knock": "in"}, {"upper": 135, "rebate": {"upper": 2}}]},
        {"type": "autocallable", "dates": 2, "trigger": 105, "coupon": 0.04, "protection": 70},
    ],
)
def test_plot_of_any_contract(run, tmp_path, contract):
    job = ps.Job(market=MARKET, model=PLAIN, contract=put()).to_dict()
    side = {} if "trigger" in contract else {"option": "call"}
    job["contract"] = {"type": "vanilla", "strike": 100, "maturity": 1} | side | contract
    assert (
        run("price", written(tmp_path, job), "--times", "3M", "--plot", tmp_path / "a.png")[0] == 0
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
