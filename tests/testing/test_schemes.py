"""The kit passes sound schemes, and names the fault in each faulty one."""

import pytest

import pidesplit as ps
from pidesplit.testing import assert_conforms, check
from tests.support import ROOT

SCHEMES = ps.Registry(installed=False).schemes
DOUGLAS, MODIFIED = type(SCHEMES["douglas"]), type(SCHEMES["modified_craig_sneyd"])


class Boastful(DOUGLAS):
    order = 2


class TooExplicit(MODIFIED):
    def stable_theta(self, variances, jumps, correlation):
        return 0.3  # Stable without a mixed term; with one it takes 1/3.


class Leaking(DOUGLAS):
    def step(self, terms, u, f, work, dt, theta):
        super().step(terms, u, f, work, dt, theta)
        u *= 1 - 1e-3 * dt**2


class IgnoresTheSource(DOUGLAS):
    def step(self, terms, u, f, work, dt, theta):
        terms.apply(u, f, 0.0, dt, dt)
        terms.solve(f, f, theta * dt, u + 1e3, False)
        u += f


class ReadsWork(DOUGLAS):
    def step(self, terms, u, f, work, dt, theta):
        terms.solve(f + 0 * work, f, theta * dt, u, True)


class Unpicklable(DOUGLAS):
    def __init__(self):
        self.weight = lambda: 0.5


class Stepless(DOUGLAS):
    step = None


@pytest.mark.parametrize("name", SCHEMES)
def test_built_in_schemes_pass(name):
    assert_conforms(name)


@pytest.mark.parametrize(
    ("subject", "name"),
    [
        (Boastful, "order"),
        (TooExplicit(), "large steps"),
        (Leaking, "constants"),
        (IgnoresTheSource, "american"),
        (ReadsWork, "order"),
        (Unpicklable, "pickling"),
        (Stepless, "members"),
        (ps.Splitting("one_sided", [(1, 1)], order=2), "order"),
    ],
)
def test_a_fault_is_caught(subject, name):
    assert name in [row.name for row in check(subject) if not row.passed]


def test_a_job_adds_a_check():
    job = ps.Job.from_file(ROOT / "docs/examples/variance_gamma.toml")
    last = check("hundsdorfer_verwer", job=job)[-1]
    assert (last.name, last.passed) == ("job", True)
