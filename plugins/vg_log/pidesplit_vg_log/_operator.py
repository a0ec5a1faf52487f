"""The gamma process's step, (1 - s D / decay)^-m."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from pidesplit import TemperedStable
from pidesplit.numerics import (
    Array,
    Convolution,
    Exponentials,
    StepSetup,
    SweepOperator,
    decay_quadrature,
)
from pidesplit_vg_log._basis import Basis

# Fixed rates need more terms than a quadrature, which chooses its own.
_MORE_TERMS = 2.7, 4
_TRIAL_SHAPES = np.array([1e-5, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
_KEPT_STEPS = 4
# The Pade form errs by about shape^2, and the grid by (decay x cell)^2. A step is short up to
# this ratio of the two roots, which stays the same along a ladder of grids.
_SHORT = 3.0


def compensator(leg: TemperedStable) -> float:
    """The drift between jumps that keeps the forward."""
    return leg.intensity * math.log1p(-leg.sign / leg.decay)


def _basis_for(leg: TemperedStable, setup: StepSetup) -> Basis | None:
    """A basis that fits every move to the accuracy of this price. None if no short one does, as
    when rounding is in the way."""
    if Basis not in setup.memo:
        fewest = density(leg, setup).rates.size
        bases = (Basis(leg, setup.accuracy, round(more * fewest) + 2) for more in _MORE_TERMS)
        setup.memo[Basis] = next((each for each in bases if each.serves(_TRIAL_SHAPES)), None)
    return setup.memo[Basis]


def density(leg: TemperedStable, setup: StepSetup) -> Exponentials:
    return decay_quadrature(leg.side, leg.intensity, leg.decay, 0.0, setup)


class GammaOperator:
    """`advance` averages over a gamma move of shape m = activity x intensity x dt: exact in time
    and second order in space. The compensator is a pure drift, which goes to the engine.

    A move of shape at most 1 is a mixture of exponentials, so a larger m is taken in equal parts.
    A step so short that the Pade form errs less than the grid takes that form, which is cheaper.
    `apply` and `solve` use the generator, -intensity log(1 - s D / decay).
    """

    damping, cost = True, 1.0

    def __init__(self, leg: TemperedStable, setup: StepSetup) -> None:
        self.drift = compensator(leg)
        self._leg, self._setup = leg, setup
        self._moves: dict[float, tuple[int, Callable[[Array], Array]]] = {}

    def advance(self, values: Array, dt: float) -> Array:
        if dt not in self._moves:
            if len(self._moves) >= _KEPT_STEPS:
                del self._moves[next(iter(self._moves))]
            self._moves[dt] = self._move(dt)
        parts, move = self._moves[dt]
        for _ in range(parts):
            values = move(values)
        return values

    def apply(self, values: Array) -> Array:
        return self.generator.apply(values)

    def solve(self, values: Array, c: float) -> Array:
        return self.generator.solve(values, c)

    @functools.cached_property
    def generator(self) -> SweepOperator:
        return SweepOperator(density(self._leg, self._setup), self._setup, drift=self.drift)

    def _move(self, dt: float) -> tuple[int, Callable[[Array], Array]]:
        leg, setup = self._leg, self._setup
        shapes = setup.activity * leg.intensity * dt
        parts = max(math.ceil(shapes.max()), 1)
        short = shapes.max() <= _SHORT * leg.decay * np.median(setup.grid.widths)
        if short or not (basis := _basis_for(leg, setup)):
            return parts, functools.partial(self.generator.advance, dt=dt / parts)
        weights = basis.weights(shapes.ravel() / parts).reshape(*shapes.shape, -1)
        return parts, Convolution(leg.side, basis.rates, weights, setup)
