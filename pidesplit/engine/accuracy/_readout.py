"""From one state's values on a grid to prices and Greeks, at today's variances."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pidesplit.engine.accuracy._free_boundary import FreeBoundary
from pidesplit.engine.accuracy._quotes import DELTA, MARGIN, PRICE, THETA, VARIANCES, Quotes
from pidesplit.engine.claims._state_values import StateValues
from pidesplit.engine.grids._interpolation import read_lines
from pidesplit.engine.plan._plan import Plan
from pidesplit.numerics import Array


class StateReader:
    """One state at one `time`, on the `nodes` of the spot axis as they then stand.

    Args:
        weights: for each factor, those of the value and of its derivative at today's state.
        line: the grid line nearest to today's variances.
    """

    def __init__(
        self,
        state: StateValues,
        plan: Plan,
        nodes: Array,
        weights: Sequence[Array],
        line: tuple[slice, int, int],
        time: float,
    ) -> None:
        frame, index = plan.frame, plan.frame.index(time)
        self.nodes, self._weights = nodes / frame.growth(time), weights
        self._scale, self._period = frame.discount(time), plan.periods[index]
        self._velocity, self._rate = frame.velocities[index], frame.rates[index]
        self._sawtooth = plan.regularity.leaves_sawtooth
        left = [(each, each.end - max(each.start, time)) for each in plan.periods[index:]]
        constant, slope = plan.linear_part
        self._constant = constant * math.exp(-sum(each.rate * span for each, span in left))
        self._slope = slope * math.exp(-sum(each.dividend * span for each, span in left))

        values, live, exercised = state.snapshot(time, line)
        self._values = values.copy() if time else values
        change = state.rate_of_change(time, self._at_today)
        by_factor = (self._at_today(values, axis) for axis in range(len(weights)))
        # Along the spot axis: the value, its rate of change, and its derivative by each factor.
        self.lines = self._scale * np.array([self._at_today(values), change, *by_factor])[:, live]
        self._live_nodes, self._american, self._free = self.nodes[live], state.state.american, None
        self._free_nodes = state.array.free
        if self._american is not None and exercised is not None:
            self._free = FreeBoundary(
                self._american, self._live_nodes, self.lines[0], exercised[live]
            )

    def table(self, spots: Array) -> Array:
        """The quotes if the state is held. Beyond a barrier they are those at it."""
        nodes = self._live_nodes
        spots = spots.clip(nodes[0], nodes[-1])
        if self._free is None:
            return self._read(slice(None), spots)
        return self._free.read(spots, VARIANCES + len(self._weights), self._read)

    def decided(self, spots: Array, own: Array, held: Quotes) -> Quotes:
        """Once an American has chosen. `own` is this grid's table, and `held` the best one."""
        return held if self._free is None else self._free.decide(spots, own[MARGIN], held)

    def values(self) -> Array:
        """On the whole grid."""
        linear = self._constant + self._slope * self.nodes
        values = self._scale * self._values + linear[:, None, None]
        if self._american is not None:
            free = values[self._free_nodes]
            np.maximum(free, self._american(self.nodes[self._free_nodes])[:, None, None], out=free)
        return values

    def _at_today(self, array: Array, derivative: int | None = None) -> Array:
        for axis in reversed(range(len(self._weights))):
            array = array @ self._weights[axis][int(axis == derivative)]
        return array.flatten()

    def _read(self, run: slice, spots: Array) -> Array:
        nodes, lines = self._live_nodes[run], self.lines[:, run]
        read = read_lines(nodes, lines, spots)
        table = np.empty((len(read) + 1, spots.size))
        table[:MARGIN], table[VARIANCES:] = read[:MARGIN], read[MARGIN:]
        if self._sawtooth:
            calm = _without_sawtooth(nodes, lines[:2])
            table[DELTA:MARGIN] = read_lines(nodes, calm, spots)[DELTA:]
        carried = self._velocity * spots * table[DELTA] - self._rate * table[PRICE]
        earned = self._period.rate * self._constant + self._period.dividend * self._slope * spots
        table[THETA] = earned - table[THETA] - carried
        table[PRICE] += self._constant + self._slope * spots
        table[DELTA] += self._slope
        table[MARGIN] = spots
        return table


def _without_sawtooth(nodes: Array, lines: Array) -> Array:
    """Averages with the neighbours, which remove a sawtooth and keep a line. They bias a Greek by
    a smooth O(h^2), which extrapolation takes out."""
    lines = lines.copy()
    share = (nodes[1:-1] - nodes[:-2]) / (nodes[2:] - nodes[:-2])
    for _ in range(3):
        lines[:, 1:-1] = (lines[:, 1:-1] + (1 - share) * lines[:, :-2] + share * lines[:, 2:]) / 2
    return lines
