"""The kit passes the built-in steps, and each of its checks catches a step made to break it."""

import json
import math

import attrs
import numpy as np
import pytest

import pidesplit as ps
from pidesplit.numerics import SweepOperator, decay_quadrature
from pidesplit.testing import assert_conforms, check
from tests.support import ROOT, tempered

LEG = tempered("down", 1.5)


@pytest.mark.parametrize(
    "name", ["pseudo_parabolic", "fractional", "vg_log", "alpha_one", "mixture", "fft"]
)
def test_built_in_steps_conform(name):
    assert_conforms(name)


class Sound(SweepOperator):
    def __init__(self, leg, setup):
        self.setup = setup
        density = decay_quadrature(leg.side, leg.intensity, leg.decay, leg.alpha, setup)
        super().__init__(density, setup)


class Leaky(Sound):
    def advance(self, values, dt):
        return super().advance(values, dt) + 1e-6 * dt * self.setup.activity


class Drifting(Sound):
    def __init__(self, leg, setup):
        super().__init__(leg, setup)
        self.drift = 0.0


class TooOften(Sound):
    def __init__(self, leg, setup):
        super().__init__(attrs.evolve(leg, intensity=1.002 * leg.intensity), setup)


class FirstOrderInSpace(Sound):
    def __init__(self, leg, setup):
        scale = 1 + 20 * setup.grid.widths.mean()
        super().__init__(attrs.evolve(leg, intensity=scale * leg.intensity), setup)


class ImplicitEuler(Sound):
    def advance(self, values, dt):
        return self.solve(values, dt)


class ExplicitWhenLong(Sound):
    def advance(self, values, dt):
        return super().advance(values, dt) if dt < 2 else values + dt * self.apply(values)


class NeedsEvenCells(Sound):
    def advance(self, values, dt):
        widths = self.setup.grid.widths
        graded = widths.max() > 100 * widths.min()
        return values + dt * self.apply(values) if graded else super().advance(values, dt)


class NeverStill(Sound):
    def __init__(self, leg, setup):
        super().__init__(leg, attrs.evolve(setup, activity=np.maximum(setup.activity, 1e-4)))


class RootTwice(Sound):
    def __init__(self, leg, setup):
        super().__init__(leg, attrs.evolve(setup, activity=np.sqrt(setup.activity)))


class HalfSolve(Sound):
    def solve(self, values, c):
        return super().solve(values, c / 2)


class InPlace(Sound):
    def advance(self, values, dt):
        values[:] = super().advance(values, dt)
        return values


@attrs.frozen
class Step:
    operator: type
    time_order: int = 2
    name = "trial"

    def assess(self, leg):
        return ps.Offer(99, "it is the test's", time_order=self.time_order)

    def prepare(self, leg, setup):
        return self.operator(leg, setup)


FAULTS = {
    "constants": Step(Leaky),
    "forward": Step(Drifting),
    "exponent": Step(TooOften),
    "space order": Step(FirstOrderInSpace),
    "time order": Step(ImplicitEuler),
    "large steps": Step(ExplicitWhenLong),
    "graded grids": Step(NeedsEvenCells),
    "zero activity": Step(NeverStill),
    "activity": Step(RootTwice),
    "advance apply solve": Step(HalfSolve),
    "inputs": Step(InPlace),
    "pickling": Step(lambda leg, setup: Sound(leg, setup)),
}
# These faults also move the limit, or hide it from a second-order extrapolation.
ALSO_EXPONENT = "forward", "space order", "time order"


def test_there_is_a_fault_for_each_check():
    rows = check(Step(Sound), legs=[LEG])
    assert [row.name for row in rows if row.passed] == ["examples", *FAULTS]


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_caught_by_its_own_check(name):
    failed = {row.name for row in check(FAULTS[name], legs=[LEG]) if not row.passed}
    assert name in failed
    assert failed <= {name, "exponent" if name in ALSO_EXPONENT else name}


def test_a_failure_says_what_and_by_how_much():
    message = r"time order: order 0\.9\d, declared 2.*TemperedStable\(.*alpha=1\.5"
    with pytest.raises(AssertionError, match=message):
        assert_conforms(Step(ImplicitEuler), legs=[LEG])
    assert_conforms(Step(ImplicitEuler, time_order=1), legs=[LEG])


def test_a_step_that_raises_fails_and_does_not_stop_the_kit():
    rows = check(Step(lambda leg, setup: math.sqrt(-1)), legs=[LEG])
    assert all("ValueError" in row.detail for row in rows[1:-1])


def test_the_command_line(run):
    status, printed, _ = run("check", "alpha_one")
    assert status == 0
    assert all(name in printed for name in FAULTS)
    status, printed, _ = run("check", "vg_log", "--json", "--job", ROOT / "docs/examples/ssm.toml")
    assert (status, json.loads(printed)["passed"]) == (1, False)
    status, _, error = run("check", "fractionel")
    assert status == 2
    assert "did you mean 'fractional'" in error
