"""Refining the grid until the error estimate meets the tolerance."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from pidesplit.engine._axes import MOST_NODES, Axes
from pidesplit.engine._estimate import extrapolate, remaining_error
from pidesplit.engine._loop import solve
from pidesplit.engine._problem import Problem
from pidesplit.engine._readout import PRICE, Level
from pidesplit.numerics import Array

_MOST_SPOT_CELLS = 16_384
# Balancing the axes costs about this many of the coarsest grid, and must promise this gain.
_WORK_BEFORE_BALANCING = 30
_LEAST_GAIN = 2.0


@attrs.frozen(kw_only=True, eq=False)
class Outcome:
    """`quotes` come from the solves on these `multiples` of `axes`, of which `finest` is the last.
    `errors` has an entry for each spot, and is None on a fixed grid."""

    quotes: Array
    errors: Array | None
    finest: Level
    axes: Axes
    multiples: tuple[int, ...]


def combine(multiples: tuple[int, ...], quotes: list[Array], first_order: bool) -> Array:
    """The best quotes that these levels give."""
    if len(quotes) < 2 + first_order:
        return quotes[-1]
    return extrapolate(multiples, np.array(quotes), first_order)[-1]


class Ladder:
    """Solves on 2, 3, 4, 6, 8, 12, ... times the unit grid. Ratios below 2 give the four levels
    that an estimate needs at a fraction of the cost of doubling."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._budget = problem.request.solver.max_work
        self._spent = 0.0
        self._cost = 1.0

    def climb(self, axes: Axes, may_balance: bool = True) -> Outcome:
        quotes: list[Array] = []
        multiples: tuple[int, ...] = ()
        for multiple, following in itertools.pairwise(_multiples()):
            level = self._solve(axes, multiple)
            quotes.append(level.quotes)
            multiples += (multiple,)
            if len(quotes) < 4 + level.first_order:
                continue
            outcome = self._outcome(axes, multiples, quotes, level)
            assert outcome.errors is not None
            excess = (outcome.errors * self._problem.request.stakes).max() / self._tolerance
            if excess <= 1 or not self._worth_trying(axes, following, excess):
                return outcome
            if may_balance and axes.work(multiple) * excess > 8 * axes.work(6):
                may_balance = False
                balanced = self._balanced(axes)
                if balanced is not axes and self._affords(balanced, 8, 2):
                    return self.climb(balanced, may_balance=False)
        raise AssertionError("the multiples never end")

    def _solve(self, axes: Axes, multiple: int) -> Level:
        level = solve(self._problem, axes, multiple)
        self._cost = level.cost
        self._spent += level.cost * axes.work(multiple)
        return level

    def _affords(self, axes: Axes, multiple: int, times: float = 1) -> bool:
        return (
            self._spent + times * self._cost * axes.work(multiple) <= self._budget
            and axes.grid(multiple).spot <= _MOST_SPOT_CELLS
            and axes.nodes(multiple) <= MOST_NODES / 4
        )

    def _worth_trying(self, axes: Axes, multiple: int, excess: float) -> bool:
        """Not if the next grid is too large. Nor, after a twentieth of the work, if the tolerance
        is far out of reach even at fourth order."""
        needed = self._cost * axes.work(multiple) * excess ** ((2 + len(axes.variances)) / 4)
        hopeless = needed > 100 * self._budget or self._problem.layout.error > self._tolerance
        return self._affords(axes, multiple, 20 if hopeless else 1)

    def _outcome(
        self, axes: Axes, multiples: tuple[int, ...], quotes: list[Array], finest: Level
    ) -> Outcome:
        layout, first_order = self._problem.layout, finest.first_order
        extrapolated = extrapolate(multiples, np.array(quotes), first_order)
        best = np.where(finest.exercised, finest.quotes, extrapolated[-1])
        errors = remaining_error(extrapolated[:, PRICE], layout.smooth and not first_order)
        rounding = 1e-15 * finest.grid.time * np.abs(best[PRICE])
        errors += abs(best - extrapolated[-1])[PRICE] + finest.doubt + layout.error + rounding
        kept = multiples[-2 - first_order :]
        return Outcome(quotes=best, errors=errors, finest=finest, axes=axes, multiples=kept)

    def _balanced(self, axes: Axes) -> Axes:
        """Refine each axis alone, and give more cells to those whose error outlasts extrapolation.
        That error is taken to fall as the cube of the cell size."""
        if not self._affords(axes, 3, _WORK_BEFORE_BALANCING):
            return axes
        dimensions = np.array([1, len(axes.variances), 1])
        base = self._solve(axes, 3).quotes[PRICE]
        residuals = np.zeros(3)
        for axis in np.flatnonzero(dimensions):
            finer = (axes.scaled(*(k if i == axis else 1 for i in range(3))) for k in (2, 4))
            prices = np.array([base, *(self._solve(each, 3).quotes[PRICE] for each in finer)])
            residuals[axis] = np.abs(np.diff(extrapolate((1, 2, 4), prices, False), axis=0)).max()

        def work(scales: tuple[int, ...]) -> float:
            error = residuals @ np.array(scales, dtype=float) ** -3
            return error ** (dimensions.sum() / 3) * math.prod(scales**dimensions)

        best = min(
            (s for s in itertools.product((1, 2, 4), repeat=3) if 1 in np.array(s)[dimensions > 0]),
            key=work,
        )
        return axes.scaled(*best) if _LEAST_GAIN * work(best) < work((1, 1, 1)) else axes


def _multiples() -> Iterator[int]:
    for power in itertools.count():
        yield from (2 << power, 3 << power)
