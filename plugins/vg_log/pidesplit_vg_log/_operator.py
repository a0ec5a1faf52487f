"""The gamma process's step, (1 - s D / decay)^-m."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import attrs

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

_TERM_COUNTS = 5, 7, 9, 12, 16, 21, 28, 36, 48
_KEPT_STEPS = 4


def compensator(leg: TemperedStable) -> float:
    """The drift between jumps that keeps the forward."""
    return leg.intensity * math.log1p(-leg.sign / leg.decay)


class GammaOperator:
    """`advance` averages over a gamma move of shape m = activity x intensity x dt: exact in time
    and second order in space. The compensator is a pure drift, which goes to the engine.

    A move of shape at most 1 is a mixture of exponentials, so a larger m is taken in equal parts.
    `apply` and `solve` use the generator, -intensity log(1 - s D / decay).
    """

    damping, cost = True, 1.0

    def __init__(self, leg: TemperedStable, setup: StepSetup) -> None:
        self.drift = compensator(leg)
        self._leg = leg
        self._setup = setup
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
        return SweepOperator(self._density, self._setup, drift=self.drift)

    @property
    def _density(self) -> Exponentials:
        leg = self._leg
        return decay_quadrature(leg.side, leg.intensity, leg.decay, 0.0, self._setup)

    def _move(self, dt: float) -> tuple[int, Callable[[Array], Array]]:
        shapes = self._setup.activity * self._leg.intensity * dt
        parts = max(math.ceil(shapes.max()), 1)
        fit = self._fit(shapes.ravel() / parts)
        if fit is None:
            stiff = SweepOperator(
                self._density, attrs.evolve(self._setup, pade=(1, 2)), drift=self.drift
            )
            return 4 * parts, lambda values: stiff.advance(values, dt / (4 * parts))
        rates, weights = fit
        weights = weights.reshape(*shapes.shape, -1)
        return parts, Convolution(self._leg.side, rates, weights, self._setup)

    def _fit(self, shapes: Array) -> tuple[Array, Array] | None:
        """Rates shared by all lines, and each line's weights.

        None if the accuracy asked for is beyond the rounding of the fit.
        """
        memo = self._setup.memo
        for terms in (n for n in _TERM_COUNTS if n >= memo.get("terms", 0)):
            if terms not in memo:
                memo[terms] = Basis(self._leg, self._setup.accuracy, terms)
            weights = memo[terms].fit(shapes)
            if weights is not None:
                memo["terms"] = terms
                return memo[terms].rates, weights
        return None
