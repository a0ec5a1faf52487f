"""From the values on one grid to prices and Greeks at today's state."""

from __future__ import annotations

import math

import numpy as np

from pidesplit._inputs.errors import SolverError
from pidesplit._result import Solution
from pidesplit._solver import Grid
from pidesplit.engine.accuracy._free_boundary import FreeBoundary
from pidesplit.engine.accuracy._quotes import DELTA, GAMMA, MARGIN, PRICE, THETA, VARIANCES, Quotes
from pidesplit.engine.accuracy._today import Today
from pidesplit.engine.claims._rollback import Rollback
from pidesplit.engine.grids._interpolation import centred_start, lagrange_weights, read_line
from pidesplit.engine.plan._step_selection import Schedule
from pidesplit.engine.stepping._operators import Operators
from pidesplit.numerics import Array

# No stable solve makes a value this many times the largest that it started from.
_WILD_GROWTH = 30.0
_CELLS_TO_RESOLVE = 2.0


class SolvedGrid:
    """One finished solve.

    Attributes:
        table: the quotes at the spots that were asked for, if the contract is held today.
        blown_up: whether the values grew as only an unstable solve's do.
    """

    def __init__(
        self, operators: Operators, claim: Rollback, schedule: Schedule, grid: Grid
    ) -> None:
        self.schedule, self.grid, self.boundary = schedule, grid, claim.boundary
        self.adi, self.splitting, self.first_order = (
            operators.adi,
            operators.splitting,
            operators.first_order,
        )
        self._operators, self._request = operators, operators.plan.request
        frame, periods = operators.frame, operators.plan.periods
        self._spots = operators.spots / frame.growth(0)
        self._discount = frame.discount(0)
        constant, slope = claim.linear_part
        self._linear = (
            constant * math.exp(-sum(period.rate * period.length for period in periods)),
            slope * math.exp(-sum(period.dividend * period.length for period in periods)),
        )
        self._weights = [
            _variance_weights(variances, factor.start)
            for variances, factor in zip(operators.variances, operators.factors, strict=True)
        ]
        self._knock_in = claim.barred is not claim.holder
        self._live, self._holder_live = claim.barred.live, claim.holder.live
        self._holder = self._lines(claim.holder.values, claim.holder.rate_of_change())
        self._values, self._alive = claim.holder.values, self._holder
        if self._knock_in:
            self._values = claim.holder.values - claim.barred.values
            barred = self._lines(claim.barred.values, claim.barred.rate_of_change())
            self._alive = self._holder - barred
        if not np.isfinite(self._alive).all():
            raise SolverError(f"the values overflowed on {grid}; try another solver.adi or grid")
        growth = sum(max(-each.rate, -each.dividend, 0) * each.length for each in periods)
        most = _WILD_GROWTH * math.exp(growth) * claim.largest_value + 1e-100
        self.blown_up = bool(np.abs(self._alive[0]).max() > most)

        self._free: FreeBoundary | None = None
        if claim.multiplier is not None:
            self._holder[1] += self._discount * self._at_today(claim.multiplier)
            live = self._holder_live
            line = self._spots[live], self._holder[0, live], claim.exercised_today()[live]
            self._free = FreeBoundary(self._request.contract, *line)
        self._asked = np.array(self._request.spots)
        self.table = self._held(self._asked)

    def settled(self, held: Quotes) -> Quotes:
        """The quotes once the holder has chosen today. `held` may come from coarser grids too."""
        return self._settled(self._asked, self.table, held)

    def unresolved(self) -> Array:
        """What a jump in the value could be hiding in the price, delta and gamma at each spot.

        On grids too coarse to tell it from the spot, a ladder converges regularly, but to the mean
        of its two sides.
        """
        spots, detail = self._asked, self._operators.plan.layout.finest_detail
        cells = np.searchsorted(self._spots, spots).clip(1, self._spots.size - 1)
        widths = self._spots[cells] - self._spots[cells - 1]
        rise = np.abs(self.table[DELTA]) * widths
        return (_CELLS_TO_RESOLVE * widths > detail * spots) * rise / widths ** np.c_[:3]

    def solution(self) -> Solution:
        table = self._held(self._spots)
        table = self._settled(self._spots, table, Quotes.exact(table)).table
        constant, slope = self._linear
        values = self._discount * self._values + (constant + slope * self._spots)[:, None, None]
        floors = self._today(self._spots).floors()
        values = np.maximum(values, floors[:, None, None], out=values)
        return Solution(
            spots=self._spots + self._request.paid_today,
            variances=self._operators.variances,
            values=values.reshape(-1, *(variances.size for variances in self._operators.variances)),
            price=np.maximum(table[PRICE], floors),
            delta=table[DELTA],
            gamma=table[GAMMA],
        )

    def _today(self, spots: Array) -> Today:
        return Today(self._request.contract, spots, self._request.paid_today)

    def _at_today(self, array: Array, derivative: int | None = None) -> Array:
        for axis in reversed(range(len(self._weights))):
            array = array @ self._weights[axis][int(axis == derivative)]
        return array.ravel()

    def _lines(self, values: Array, change: Array) -> Array:
        """Along the spot axis at today's variances: the value, F value, and each d/dV."""
        by_variance = (self._at_today(values, axis) for axis in range(len(self._weights)))
        return self._discount * np.array([*map(self._at_today, (values, change)), *by_variance])

    def _read(self, nodes: Array, lines: Array, spots: Array) -> Array:
        values, change, *others = lines
        table = np.zeros((VARIANCES + len(others), spots.size))
        table[:MARGIN] = read_line(nodes, values, change, spots)
        if self._operators.plan.layout.leaves_sawtooth:
            calm = read_line(
                nodes, _without_sawtooth(nodes, values), _without_sawtooth(nodes, change), spots
            )
            table[DELTA:MARGIN] = calm[DELTA:]
        frame, today = self._operators.frame, self._operators.plan.periods[0]
        carried = frame.velocities[0] * spots * table[DELTA] - frame.rates[0] * table[PRICE]
        constant, slope = self._linear
        table[THETA] = (
            today.rate * constant + today.dividend * slope * spots - table[THETA] - carried
        )
        table[PRICE] += constant + slope * spots
        table[DELTA] += slope
        table[MARGIN] = spots
        for row, line in enumerate(others, start=VARIANCES):
            table[row] = read_line(nodes, values, line, spots)[3]
        return table

    def _read_holder(self, spots: Array) -> Array:
        nodes, lines = self._spots[self._holder_live], self._holder[:, self._holder_live]
        spots = np.clip(spots, nodes[0], nodes[-1])
        if self._free is None:
            return self._read(nodes, lines, spots)
        rows = VARIANCES + len(self._weights)
        return self._free.read(
            spots, rows, lambda run, at: self._read(nodes[run], lines[:, run], at)
        )

    def _held(self, spots: Array) -> Array:
        barrier = self._request.contract.barrier
        if barrier is None:
            return self._read_holder(spots)
        knocked = self._today(spots).knocked
        if self._knock_in:
            nodes = self._spots[self._live]
            table = self._read(nodes, self._alive[:, self._live], spots.clip(nodes[0], nodes[-1]))
            if knocked.any():
                table[:, knocked] = self._read_holder(spots[knocked])
        else:
            table = self._read_holder(spots)
            table[:, knocked] = 0.0
            table[PRICE, knocked], table[MARGIN, knocked] = barrier.rebate, spots[knocked]
        return table

    def _settled(self, spots: Array, own: Array, held: Quotes) -> Quotes:
        if self._free is not None:
            held = self._free.decide(spots, own[MARGIN], held)
        return self._today(spots).after_exercise(held)


def _without_sawtooth(nodes: Array, values: Array) -> Array:
    """Averages with the neighbours, which remove a sawtooth and keep a line. They bias a Greek by
    a smooth O(h^2), which extrapolation takes out."""
    values = values.copy()
    share = (nodes[1:-1] - nodes[:-2]) / (nodes[2:] - nodes[:-2])
    for _ in range(3):
        values[1:-1] = (values[1:-1] + (1 - share) * values[:-2] + share * values[2:]) / 2
    return values


def _variance_weights(variances: Array, today: float) -> Array:
    """The weights of the value and of d/dV at today's variance, by interpolation in sqrt(V)."""
    roots, root = np.sqrt(variances), math.sqrt(today)
    points = min(6, roots.size)
    start = centred_start(roots, root, points)
    weights = np.zeros((2, roots.size))
    weights[:, start : start + points] = lagrange_weights(roots[start : start + points], root)[:2]
    if root > roots[1]:
        weights[1] /= 2 * root
    else:
        weights[1] = 0.0
        weights[1, :3] = lagrange_weights(variances[:3], today)[1]
    return weights
