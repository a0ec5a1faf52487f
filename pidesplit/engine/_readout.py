"""From the values on one grid to prices and Greeks at today's state."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from pidesplit._errors import SolverError
from pidesplit._result import Solution
from pidesplit._solver import Grid
from pidesplit.contracts import Contract
from pidesplit.contracts._dates import SAME_TIME
from pidesplit.engine._claim import Claim
from pidesplit.engine._discretisation import Discretisation
from pidesplit.engine._interpolation import centred_start, lagrange_weights, read_line
from pidesplit.engine._selection import Schedule
from pidesplit.numerics import Array

# The rows of a table of quotes. The derivative by each starting variance follows them.
PRICE, DELTA, GAMMA, THETA = range(4)


class Level:
    """One finished solve. `quotes` has a column for each spot that was asked for.

    For each spot, `floors` is what exercise today pays, if it is allowed, and `exercised` marks
    where that is best. There a boundary may hide inside the cell, which is worth at most `doubt`.
    """

    def __init__(self, mesh: Discretisation, claim: Claim, schedule: Schedule, grid: Grid) -> None:
        self.schedule, self.grid, self.boundary = schedule, grid, claim.boundary
        self.adi, self.splitting = mesh.adi, mesh.splitting
        self.first_order, self.cost = mesh.first_order, mesh.cost
        self._mesh, self._request = mesh, mesh.problem.request
        frame, periods = mesh.frame, mesh.problem.periods
        self._spots = mesh.spots / frame.growth(0)
        self._discount = frame.discount(0)
        constant, slope = claim.linear_part
        self._linear = (
            constant * math.exp(-sum(period.rate * period.length for period in periods)),
            slope * math.exp(-sum(period.dividend * period.length for period in periods)),
        )
        self._weights = [
            _variance_weights(variances, factor.start)
            for variances, factor in zip(mesh.variances, mesh.factors, strict=True)
        ]
        self._knock_in = claim.barred is not claim.holder
        self._live = claim.barred.live
        self._holder = self._lines(claim.holder.values, claim.holder.rate_of_change())
        self._values, self._alive = claim.holder.values, self._holder
        if self._knock_in:
            self._values = claim.holder.values - claim.barred.values
            barred = self._lines(claim.barred.values, claim.barred.rate_of_change())
            self._alive = self._holder - barred
        if not np.isfinite(self._alive).all():
            raise SolverError(f"the values overflowed on {grid}; try another solver.adi or grid")
        spots = np.array(self._request.spots)
        self.quotes, self.floors = self._quote(spots)
        self.exercised = self.quotes[PRICE] == self.floors
        self.doubt = self._doubt(spots) if self.exercised.any() else np.zeros(spots.size)

    def solution(self) -> Solution:
        quotes, floors = self._quote(self._spots)
        constant, slope = self._linear
        values = self._discount * self._values + (constant + slope * self._spots)[:, None, None]
        values = np.maximum(values, floors[:, None, None], out=values)
        return Solution(
            spots=self._spots,
            variances=self._mesh.variances,
            values=values.reshape(-1, *(variances.size for variances in self._mesh.variances)),
            price=quotes[PRICE],
            delta=quotes[DELTA],
            gamma=quotes[GAMMA],
        )

    def _lines(self, values: Array, change: Array) -> Array:
        """Along the spot axis at today's variances: the value, F value, and each d/dV."""

        def reduced(array: Array, derivative: int | None = None) -> Array:
            for axis in reversed(range(len(self._weights))):
                array = array @ self._weights[axis][int(axis == derivative)]
            return array.ravel()

        by_variance = (reduced(values, axis) for axis in range(len(self._weights)))
        return self._discount * np.array([reduced(values), reduced(change), *by_variance])

    def _read(self, lines: Array, live: slice, spots: Array) -> Array:
        nodes, (values, change, *others) = self._spots[live], lines[:, live]
        inside = np.clip(spots, nodes[0], nodes[-1])
        quotes = read_line(nodes, values, change, inside)
        if self._mesh.problem.layout.rippled:
            calm = read_line(nodes, _unrippled(nodes, values), _unrippled(nodes, change), inside)
            quotes[DELTA:] = calm[DELTA:]
        frame, today = self._mesh.frame, self._mesh.problem.periods[0]
        carried = frame.velocities[0] * spots * quotes[DELTA] - frame.rates[0] * quotes[PRICE]
        constant, slope = self._linear
        quotes[THETA] = (
            today.rate * constant + today.dividend * slope * spots - quotes[THETA] - carried
        )
        quotes[PRICE] += constant + slope * spots
        quotes[DELTA] += slope
        return np.vstack([quotes, *(read_line(nodes, values, line, inside)[3] for line in others)])

    def _quote(self, spots: Array) -> tuple[Array, Array]:
        contract = self._request.contract
        quotes = self._read(self._alive, self._live, spots)
        knocked = self._knocked(spots)
        if self._knock_in and knocked.any():
            quotes[:, knocked] = self._read(self._holder, slice(None), spots[knocked])
        elif contract.barrier is not None:
            quotes[:, knocked] = 0.0
            quotes[PRICE, knocked] = contract.barrier.rebate

        floors = np.full(spots.size, -np.inf)
        today = SAME_TIME * contract.maturity
        if contract.exercise == "american" or min(contract.exercise_dates(), default=1e99) <= today:
            floors = np.where(knocked == self._knock_in, contract.value(spots), -np.inf)
            exercised = (quotes[PRICE] <= floors + 1e-11 * np.abs(floors.clip(-1e300))) & (
                floors > 0
            )
            if exercised.any():
                quotes[:, exercised] = 0.0
                quotes[:THETA, exercised] = _payoff_quotes(contract, spots[exercised])
        return quotes, floors

    def _doubt(self, spots: Array) -> Array:
        """The time value at the nodes around each exercised spot."""
        cells = np.searchsorted(self._spots, spots) + np.arange(-2, 2)[:, None]
        nodes = self._spots[cells.clip(0, self._spots.size - 1)]
        quotes, floors = self._quote(nodes.ravel())
        excess = np.where(floors > 0, quotes[PRICE] - floors, 0.0).reshape(nodes.shape)
        return self.exercised * (excess * np.array([[1 / 16], [1], [1], [1 / 16]])).max(axis=0)

    def _knocked(self, spots: Array) -> NDArray[np.bool_]:
        """Whether each spot is at or beyond a barrier that is monitored today."""
        contract = self._request.contract
        barrier, maturity = contract.barrier, contract.maturity
        if barrier is not None:
            times = barrier.span(maturity) if barrier.continuous else barrier.dates(maturity)
            if times[0] <= SAME_TIME * maturity:
                return (spots <= (barrier.lower or 0)) | (spots >= (barrier.upper or math.inf))
        return np.zeros(spots.size, dtype=bool)


def _unrippled(nodes: Array, values: Array) -> Array:
    """Averages with the neighbours, which remove a sawtooth and keep a line. They bias a Greek by
    a smooth O(h^2), which extrapolation takes out."""
    values = values.copy()
    share = (nodes[1:-1] - nodes[:-2]) / (nodes[2:] - nodes[:-2])
    for _ in range(3):
        values[1:-1] = (values[1:-1] + (1 - share) * values[:-2] + share * values[2:]) / 2
    return values


def _payoff_quotes(contract: Contract, spots: Array) -> tuple[Array, Array, Array]:
    """The payoff and its two derivatives; at a break, those of its gentler side."""
    step = 2.0 ** np.floor(np.log2(1e-4 * spots))
    below, payoff, above = (contract.value(spots + k * step) for k in (-1, 0, 1))
    left, right = (payoff - below) / step, (above - payoff) / step
    gentler = np.where(abs(left) < abs(right), left, right)
    smooth = abs(right - left) <= 0.01 * abs(gentler)
    bend = np.where(smooth & (abs(right - left) > 1e-10 * abs(gentler)), right - left, 0.0)
    return payoff, gentler + np.where(abs(left) < abs(right), bend, -bend) / 2, bend / step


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
