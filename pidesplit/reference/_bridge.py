"""The chance that a Brownian bridge stays between two barriers."""

from __future__ import annotations

import math
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from pidesplit.reference._levels import Levels

Real: TypeAlias = NDArray[np.float64]

# With a variance of this many squared corridor widths, fewer than 1e-11 of the bridges survive.
HOPELESS = 6.0
# A longer bridge is cut to this, with its drift kept. The odds of each side move by about 1e-5.
LONGEST = 1e4


@attrs.frozen(kw_only=True)
class Corridor:
    """Barriers in the log spot; an absent one is infinite."""

    lower: float
    upper: float

    @classmethod
    def of(cls, levels: Levels, spot: float) -> Corridor:
        lower, upper = (math.log(level / spot) if level else -math.inf for level in levels)
        return cls(lower=lower, upper=upper)

    def contains(self, x: Real) -> NDArray[np.bool_]:
        return (self.lower < x) & (x < self.upper)

    def variance_on_the_way(self, middle: Real, variance: Real, skew: Real) -> Real:
        """The variance that a bridge about `middle` meets on its way to the nearer barrier.

        `skew` is d log(variance) / dx: a correlated variance moves with the spot. What counts for
        a short trip is the harmonic mean of the volatility along it.
        """
        down, up = self.lower - middle, self.upper - middle
        at_barrier = np.maximum(1 + skew * np.where(up < -down, up, down), 0)
        return variance * (1 + np.sqrt(at_barrier)) ** 2 / 4

    def survival(self, start: Real, end: Real, variance: Real) -> Real:
        """P(no hit | both ends), by the method of images. It does not depend on the drift."""
        width = self.upper - self.lower
        # Clipping puts an end that is outside on the barrier, where the sum is 0.
        x, y = (np.clip(self._clearance(point), 0, width) for point in (start, end))
        steepness = -2 / np.clip(variance, 1e-200, HOPELESS * width**2)
        chance = -np.expm1(steepness * x * y)
        if math.isfinite(width):
            chance -= np.exp(steepness * (width - x) * (width - y))
            images = math.ceil(math.sqrt(-24 / steepness.max()) / width)
            for shift in width * np.arange(1, images + 1):
                chance += np.exp(steepness * shift * (shift + y - x))
                chance += np.exp(steepness * shift * (shift + x - y))
                chance -= np.exp(steepness * (shift + x) * (shift + y))
                chance -= np.exp(steepness * (shift + width - x) * (shift + width - y))
        return np.clip(chance, 0, 1) * (self.contains(start) & self.contains(end))

    def lower_first(self, start: Real, end: Real, variance: Real) -> Real:
        """P(the lower of two barriers is hit, and before the upper | both ends), by images."""
        width = self.upper - self.lower
        variance = np.maximum(variance, 1e-200)
        kept = np.minimum(variance, LONGEST * width**2)
        x = np.clip(start - self.lower, 0, width)
        y = x + (end - start) * kept / variance
        # The series needs an end on the near side of its barrier. Otherwise it is the other's.
        beyond = y < 0
        x, y = np.where(beyond, width - x, x), np.where(beyond, width - y, y)
        chance = np.exp(-2 / kept * x * y)
        for shift in width * np.arange(1, math.ceil(math.sqrt(12 * kept.max()) / width) + 2):
            chance += np.exp(-2 / kept * (shift + x) * (shift + y))
            chance -= np.exp(-2 / kept * shift * (shift + y - x))
        return np.clip(np.where(beyond, 1 - chance, chance), 0, 1)

    def _clearance(self, x: Real) -> Real:
        return x - self.lower if math.isfinite(self.lower) else self.upper - x
