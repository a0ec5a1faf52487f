"""Comparing schemes and thetas, on any contract."""

import json

import attrs
import pytest

import pidesplit as ps
from pidesplit.compare import compare
from tests.support import MARKET, PLAIN, ROOT, put

JOB = ps.Job(model=PLAIN, market=MARKET, contract=put())


class Euler:
    name, order = "euler", 1

    def stable_theta(self, variances, jumps, correlation):
        return 1.0

    def step(self, terms, u, f, work, dt, theta):
        terms.solve(f, f, theta * dt, u, True)


@attrs.frozen(kw_only=True)
class NoTouch(ps.Claim):
    def states(self):
        return [ps.State("alive", 1, knocks=[ps.Knock(side="lower", level=90)])]


def test_a_plugin_scheme_at_two_thetas():
    registry = ps.Registry(installed=False)
    registry.add(Euler())
    grid = ps.Grid(spot=16, time=512)
    study = compare(
        JOB, adi=["euler"], theta=[0.5, 1], refine="time", levels=3, grid=grid, registry=registry
    )
    orders = {row.method: row.order for row in study.rows}
    assert orders == pytest.approx({"euler theta=0.5": 2, "euler theta=1": 1}, abs=0.2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"adi": ["douglas", "duglas"]}, "did you mean 'douglas'"),
        ({"splittings": ["douglas"]}, "one of .*strang"),
        ({"theta": [0]}, "greater than 0"),
    ],
)
def test_bad_choices_are_refused_before_any_solve(options, words):
    with pytest.raises(ps.InputError, match=words):
        compare(JOB, **options, progress=lambda *_: pytest.fail("it began"))


@pytest.mark.parametrize(
    "contract",
    [
        NoTouch(maturity=1),
        put(barrier={"lower": {"times": [0.5, 1], "values": [90, 80]}}),
        put(barrier=[{"lower": 90, "knock": "in"}, {"upper": 130}]),
    ],
)
def test_any_contract_is_measured_inside_its_barriers(contract):
    study = compare(attrs.evolve(JOB, contract=contract), levels=2, by_spot=True)
    assert [row.status for row in study.rows] == ["ok", "ok"]
    assert 90 < min(study.spots) < 95
    assert max(map(abs, study.errors_by_spot["pidesplit"])) < 0.02


def test_the_command_takes_thetas(run):
    job = ROOT / "docs/examples/variance_gamma.toml"
    _, printed, _ = run("compare", job, "--adi", "hv", "--theta", "0.6,1", "--levels", 2, "--json")
    methods = {row["method"] for row in json.loads(printed)["rows"]}
    assert methods == {"hundsdorfer_verwer theta=0.6", "hundsdorfer_verwer theta=1"}
    assert run("compare", job, "--theta", "half")[0] == 2
