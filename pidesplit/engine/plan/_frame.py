"""The coordinates that the solve runs in."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate

from pidesplit.engine.plan._periods import Period


class Frame:
    """A node X stands for the spot X / growth(t), and a value w for the price discount(t) w.

    A moving frame follows the forward, and `leg_drifts` as well, so kinks stay on their nodes and
    no convection is left to smear them. It also discounts exactly. A fixed frame has growth and
    discount 1, and keeps barriers and exercise boundaries in place.
    """

    def __init__(
        self, periods: Sequence[Period], leg_drifts: Sequence[Mapping[str, float]], moving: bool
    ) -> None:
        self.moving = moving
        self.leg_drifts = leg_drifts
        self._starts = [period.start for period in periods]
        self._ends = [period.end for period in periods]
        self.velocities = [
            moving * (period.rate - period.dividend + sum(drifts.values()))
            for period, drifts in zip(periods, leg_drifts, strict=True)
        ]
        self.rates = [moving * period.rate for period in periods]
        self._shifts, self._discounts = (
            self._after(periods, values) for values in (self.velocities, self.rates)
        )

    def index(self, time: float) -> int:
        """The period that holds `time`."""
        return bisect_right(self._starts, time, 1) - 1

    def growth(self, time: float) -> float:
        i = self.index(time)
        return math.exp(self._shifts[i] + self.velocities[i] * (self._ends[i] - time))

    def discount(self, time: float) -> float:
        i = self.index(time)
        return math.exp(-self._discounts[i] - self.rates[i] * (self._ends[i] - time))

    @staticmethod
    def _after(periods: Sequence[Period], values: Sequence[float]) -> list[float]:
        """The integral of `values` from the end of each period to maturity."""
        areas = [period.length * value for period, value in zip(periods, values, strict=True)]
        return list(accumulate(areas[:0:-1], initial=0.0))[::-1]
