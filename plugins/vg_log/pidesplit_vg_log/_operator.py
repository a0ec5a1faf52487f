"""The gamma process's step, (1 - s D / decay)^-m."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import attrs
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

_TERM_COUNTS = 5, 7, 9, 12, 16, 21, 28, 36, 48
_KEPT_STEPS = 4


class GammaOperator:
    """`advance` averages over a gamma move of shape m = activity x intensity x dt: exact in time
    and second order in space. The compensator is a pure drift, which goes to the engine.

    A move of shape at most 1 is a mixture of exponentials, so a larger m is taken in equal parts.
    `apply` and `solve` use the generator, -intensity log(1 - s D / decay).
    """

    damping = True

    def __init__(self, leg: TemperedStable, setup: StepSetup) -> None:
        self.drift = leg.intensity * math.log1p(-leg.sign / leg.decay)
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
        """Rates shared by all lines, and each line's weights, by least squares on the transform.

        None if the accuracy asked for is beyond the rounding of the fit.
        """
        leg, accuracy, memo = self._leg, self._setup.accuracy, self._setup.memo
        s, decay, z = leg.sign, leg.decay, accuracy.points
        psi = leg.compensated(z)
        top = max(accuracy.bandwidth(psi), 4 * decay)
        # The floor keeps the fit tame where the price does not care, and so keeps the move stable.
        weight = np.maximum(accuracy.weights * leg.intensity, 0.1)
        growth = np.expm1(-shapes * math.log1p(-s / decay))
        target = np.expm1(-np.outer(np.log(1 - s * z / decay), shapes))
        per_shape = leg.intensity / np.maximum(shapes, 1e-300)

        for terms in (n for n in _TERM_COUNTS if n >= memo.get("terms", 0)):
            spread = np.geomspace(1, 4 * top / decay, terms) - 1
            rates = decay * (1 + spread * spread / (spread + 1))
            columns = s * z[:, None] / (rates - s * z[:, None])
            # The last mass follows from the rest, so that the move keeps the forward exactly.
            forward = s / (rates - s)
            last = columns[:, -1:] / forward[-1]
            matrix = weight[:, None] * (columns[:, :-1] - last * forward[:-1])
            wanted = weight[:, None] * (target - last * growth)
            matrix, wanted = (np.concatenate((part.real, part.imag)) for part in (matrix, wanted))
            norms = np.linalg.norm(matrix, axis=0)
            masses = np.linalg.lstsq(matrix / norms, wanted, rcond=1e-13)[0] / norms[:, None]
            masses = np.vstack((masses, (growth - forward[:-1] @ masses) / forward[-1]))
            fitted = columns @ masses
            total = masses.sum(axis=0)
            stable = total.min() >= 0 and total.max() <= 1.5
            if stable and accuracy.error(((fitted - target) * per_shape).T) <= 1:
                memo["terms"] = terms
                return rates, masses.T * rates
        return None
