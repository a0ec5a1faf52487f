"""A gamma move of shape at most 1, as a mixture of exponentials."""

from __future__ import annotations

import math

import numpy as np

from pidesplit import TemperedStable
from pidesplit.numerics import Accuracy, Array, ComplexArray


class Basis:
    """Fixed `rates`, and the factored least-squares problem that fits a move's transform,
    (1 - s z / decay)^-m, with them. Every shape m of a price shares it."""

    def __init__(self, leg: TemperedStable, accuracy: Accuracy, terms: int) -> None:
        self._leg, self._accuracy = leg, accuracy
        s, decay, z = leg.sign, leg.decay, accuracy.points
        top = max(accuracy.bandwidth(leg.compensated(z)), 4 * decay)
        # A rate beyond the last frequency would have a mass that nothing checks.
        spread = np.geomspace(1, max(min(4 * top, z[-1].imag) / decay, 4), terms) - 1
        self.rates = decay * (1 + spread * spread / (spread + 1))
        self._log = np.log(1 - s * z / decay)[:, None]
        self._columns = s * z[:, None] / (self.rates - s * z[:, None])
        # The last mass follows from the rest, so that the move keeps the forward exactly.
        self._forward = s / (self.rates - s)
        self._last = self._columns[:, -1:] / self._forward[-1]
        # The floor keeps the fit tame where the price does not care, and so keeps the move stable.
        self._weight = np.maximum(accuracy.weights * leg.intensity, 0.1)[:, None]
        matrix = self._weighed(self._columns[:, :-1] - self._last * self._forward[:-1])
        norms = np.linalg.norm(matrix, axis=0)
        left, sizes, right = np.linalg.svd(matrix / norms, full_matrices=False)
        kept = sizes > 1e-13 * sizes[0]
        self._left, self._right = left.T[kept], right[kept].T / sizes[kept] / norms[:, None]

    def weights(self, shapes: Array) -> Array:
        """The density's weights, shape (shapes, rates)."""
        return self._fit(shapes)[0].T * self.rates

    def serves(self, shapes: Array) -> bool:
        """Whether moves of these shapes are stable and meet the accuracy."""
        masses, target = self._fit(shapes)
        total = masses.sum(axis=0)
        error = (self._columns @ masses - target) * self._leg.intensity / shapes
        return bool(total.min() >= 0 and total.max() <= 1.5 and self._accuracy.error(error.T) <= 1)

    def _fit(self, shapes: Array) -> tuple[Array, ComplexArray]:
        leg, forward = self._leg, self._forward
        growth = np.expm1(-shapes * math.log1p(-leg.sign / leg.decay))
        target = np.expm1(-self._log * shapes)
        masses = self._right @ (self._left @ self._weighed(target - self._last * growth))
        return np.vstack((masses, (growth - forward[:-1] @ masses) / forward[-1])), target

    def _weighed(self, columns: ComplexArray) -> Array:
        columns = self._weight * columns
        return np.concatenate((columns.real, columns.imag))
