"""A jump step alone, on a problem whose answer follows from the leg's exponent."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from pidesplit.hooks import JumpStep, Offer, Refusal
from pidesplit.model import Leg
from pidesplit.numerics import Accuracy, Array, SpotGrid, StepSetup

_WIDTH = 0.15
_QUADRATURE_ERROR = 1e-8


def bump(x: Array) -> Array:
    return np.exp(-((x / _WIDTH) ** 2) / 2)


def call(operator: Any, method: str, values: Array, *arguments: float) -> Array:
    """One of the operator's methods, on a copy, with its result checked as the engine does."""
    result = getattr(operator, method)(values.copy(), *arguments)
    if not isinstance(result, np.ndarray) or result.shape != values.shape:
        raise ValueError(f"{method} returned shape {np.shape(result)}, not {values.shape}")
    if result.dtype.kind != "f" or not np.isfinite(result).all():
        raise ValueError(f"{method} returned NaN, infinite or complex values")
    return result


class Bench:
    """A Gaussian bump of height 1 in x = log S, run for the `horizon` that doubles its variance."""

    def __init__(self, step: JumpStep, leg: Leg) -> None:
        self.step, self.leg = step, leg
        self._runs: dict[tuple[int, int], Array] = {}
        # What `confirm` left in the memo. Each operator starts from a copy.
        self._confirmed: dict[Any, Any] = {}

    @functools.cached_property
    def verdict(self) -> Offer | Refusal:
        """The step's last word, as the engine would get it."""
        verdict = self.step.assess(self.leg)
        if isinstance(verdict, Offer) and hasattr(self.step, "confirm"):
            verdict = self.step.confirm(self.leg, self.accuracy, self._confirmed)
            if not isinstance(verdict, Offer | Refusal):
                raise TypeError(f"confirm returned {verdict!r}, not an Offer or a Refusal")
        return verdict

    @property
    def offer(self) -> Offer:
        if not isinstance(self.verdict, Offer):
            raise ValueError(f"the step refuses the leg: {self.verdict.reason}")
        return self.verdict

    @functools.cached_property
    def accuracy(self) -> Accuracy:
        k = np.geomspace(0.05, 5e4, 49) / _WIDTH
        points = np.asarray(0.5 + 1j * k, dtype=complex)
        weights = (bump(_WIDTH**2 * k) + 1e-5 / (1 + (_WIDTH * k) ** 4)) * k * _WIDTH / 4
        return Accuracy(points, weights * self.horizon / _QUADRATURE_ERROR)

    @functools.cached_property
    def horizon(self) -> float:
        variance = -8 * float(self.leg.compensated(0.5).real)
        return _WIDTH**2 / variance if variance > 1e-12 else 1.0

    def grid(self, cells: int, focus: float = 0.4, absorbing: bool = False) -> SpotGrid:
        """Cells are even within `focus` of x = 0 and widen beyond, unless the step needs them all
        even. A grid of half the cells has every other node."""
        steps, reach = np.linspace(-1, 1, cells + 1), self._reach
        graded = focus * np.sinh(steps * math.asinh(reach / focus))
        return SpotGrid(np.exp(reach * steps if self.offer.uniform else graded), (absorbing,) * 2)

    def setup(
        self, grid: SpotGrid, activity: Array | None = None, drift: float = 0.02
    ) -> StepSetup:
        """`drift` is the log drift over the horizon that the step is invited to hand over."""
        return StepSetup(
            grid=grid,
            activity=np.ones((1, 1)) if activity is None else activity,
            accuracy=self.accuracy,
            memo=dict(self._confirmed),
            drift=drift / self.horizon,
        )

    def operator(self, grid: SpotGrid, activity: Array | None = None) -> Any:
        return self.step.prepare(self.leg, self.setup(grid, activity))

    @functools.cached_property
    def drift(self) -> float:
        return float(getattr(self.operator(self.grid(128)), "drift", 0.0))

    def evolve(self, grid: SpotGrid, values: Array, steps: int) -> Array:
        operator, values = self.operator(grid), values[:, None, None]
        for _ in range(steps):
            values = call(operator, "advance", values, self.horizon / steps)
        return values.ravel()

    def run(self, cells: int, steps: int) -> Array:
        """The bump after the horizon, at `places`. `cells` is a multiple of 128."""
        if (cells, steps) not in self._runs:
            grid = self.grid(cells)
            values = self.evolve(grid, bump(grid.log_spots), steps)
            self._runs[cells, steps] = values[:: cells // 128][self._near]
        return self._runs[cells, steps]

    @property
    def places(self) -> Array:
        return self.grid(128).log_spots[self._near]

    def exact(self, x: Array, drift: float) -> Array:
        """exp(horizon (psi(D) - drift D)) bump, by the trapezoid rule along Re z = 1/2."""
        spacing = 0.08
        z = 0.5 + 1j * spacing * (np.arange(9 / _WIDTH / spacing) + 0.5)
        exponent = (_WIDTH * z) ** 2 / 2 + self.horizon * (self.leg.compensated(z) - drift * z)
        total = np.exp(np.outer(x, z) + exponent).sum(axis=1).real
        return total * spacing * _WIDTH * math.sqrt(2 / math.pi)

    @functools.cached_property
    def _near(self) -> Any:
        return np.abs(self.grid(128).log_spots) < 1

    @functools.cached_property
    def _reach(self) -> float:
        x = np.linspace(-12, 12, 97)
        return float(np.abs(x[self.exact(x, 0.0) > 1e-7]).max()) + 0.5
