"""A contract on a grid: its values at maturity, and what happens to them on its dates."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pidesplit.contracts import Cash, Digital, Vanilla
from pidesplit.contracts._dates import SAME_TIME
from pidesplit.engine.claims._exercise_regions import ExerciseRegions
from pidesplit.engine.claims._value_array import ValueArray
from pidesplit.engine.grids._interpolation import resample
from pidesplit.engine.grids._kinks import exercised, payoff_on, splice
from pidesplit.engine.plan._step_selection import Choice
from pidesplit.engine.stepping._operators import Operators
from pidesplit.numerics import Array

# A value this share of one step's gain from exercise above the payoff counts as on it.
_OFF_THE_PAYOFF = 0.1


class Rollback:
    """`holder` is the layer that exercise acts on, and `barred` the one that barriers act on.

    For a knock-out they are one. For a knock-in, `holder` is the contract without its barrier, and
    `barred` is what that is worth over the knock-in: 0 once hit. So `barred` gains whatever
    exercise adds to `holder`, and the price is their difference.

    On one date, going forward, the dividend comes first, then monitoring, then exercise.
    """

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        request, self._layout = operators.plan.request, operators.plan.layout
        self._frame = operators.frame
        self._contract = contract = request.contract
        self.american = contract.exercise == "american"
        barrier = contract.barrier

        payoff = payoff_on(contract, self._layout.breaks, operators.spots)
        self.linear_part = self._linear_part()
        payoff -= self.linear_part[0] + self.linear_part[1] * operators.spots
        work = np.zeros(operators.shape), np.zeros(operators.shape)
        self.holder = self.barred = ValueArray(operators, payoff, work)
        self._rebate = barrier.rebate if barrier else 0.0
        if barrier is not None and barrier.knock == "in":
            self.barred, self._rebate = ValueArray(operators, payoff - barrier.rebate, work), 0.0
        self.layers = tuple(dict.fromkeys((self.holder, self.barred)))
        self.multiplier = np.zeros(operators.shape) if self.american else None
        self._payoff = contract.value(operators.spots)
        self.boundary = ExerciseRegions(operators)
        self.largest_value = max(np.abs(self._payoff).max(), np.abs(payoff).max())
        self.largest_value += barrier.rebate if barrier else 0.0
        self._last_step = 0.0

        # Dates still to come, earliest first.
        self._exercises = list(contract.exercise_dates())
        self._checks = list(barrier.dates(contract.maturity)) if barrier else []
        self._window = (
            list(barrier.span(contract.maturity)) if barrier and barrier.continuous else []
        )
        last = contract.maturity * (1 + SAME_TIME)
        self._dividends: dict[float, float] = {}
        for dividend in request.market.cash_dividends:
            if dividend.time <= last:
                self._dividends[dividend.time] = (
                    self._dividends.get(dividend.time, 0) + dividend.amount
                )
        self._dividend_times = sorted(self._dividends)

    def step(self, end: float, dt: float, choices: tuple[Choice, ...], damped: bool) -> None:
        """From time `end` back to `end - dt`."""
        step = end - dt / 2, dt, choices, damped
        multiplier = self.multiplier
        if multiplier is None:
            for layer in self.layers:
                layer.step(*step)
            return
        time = end - dt if end - dt > 1e-3 * dt else 0.0
        payoff, self._last_step = self._payoff_at(time), dt
        self.holder.step_above(*step, multiplier, payoff)
        if self.barred is not self.holder:
            self.barred.step_along(*step, multiplier)
        if self.boundary.wants(time):
            line = self.boundary.line
            excess = self.holder.values[line] - dt * multiplier[line] - payoff
            self.boundary.note(time, excess, payoff, self.holder.free, smooth=True)

    def exercised_today(self) -> NDArray[np.bool_]:
        """Along the line nearest today's variances, where an American's value is its payoff."""
        assert self.multiplier is not None
        line, payoff, free = self.boundary.line, self._payoff_at(0.0), self.holder.free
        # The variance solves come after the constraint, and move the values off it a little.
        slack = _OFF_THE_PAYOFF * self._last_step * self.multiplier[line]
        chosen = (payoff > 0) & (self.holder.values[line] - payoff < slack - 1e-13 * payoff)
        chosen[: free.start], chosen[free.stop :] = chosen[free.start], chosen[free.stop - 1]
        return chosen

    def arrive(self, time: float) -> None:
        """Act on all that is due at `time`, in reverse order. Today's events are left out: they
        are exact at the spot itself, and would spoil the interpolation to it."""
        due = time - SAME_TIME * self._contract.maturity
        events = self._exercises, self._checks, self._window, self._dividend_times
        if time and not any(dates and dates[-1] >= due for dates in events):
            return
        for layer in self.layers:
            layer.settle()
        exercises, checks, window, dividends = (_pop_from(dates, due) for dates in events)
        if not time:
            exercises = checks = window = []
        if exercises and time < self._contract.maturity:
            self._exercise_now(time)
        if checks or len(window) == 2:
            self._check_barriers(time)
        elif window:
            self._switch_barriers(on=bool(self._window))
        for date in dividends:
            self._pay_dividend(time, self._dividends[date])
        if self.multiplier is not None and (checks or window or dividends):
            self.multiplier[:] = 0.0
            if dividends:
                self._exercise_now(time)

    def _linear_part(self) -> tuple[float, float]:
        """(a, b): a plain European is solved less a + b S, whose value is known. So a call and a
        put are one solve, and parity is exact."""
        request = self._operators.plan.request
        contract = self._contract
        plain = contract.barrier is None and contract.exercise == "european"
        if (
            not plain
            or request.market.cash_dividends
            or type(contract) not in (Vanilla, Digital, Cash)
        ):
            return 0.0, 0.0
        forward = request.spots[0] * self._frame.growth(0)
        strike = self._layout.breaks[0].spot if self._layout.breaks else forward
        near, far = strike * (np.array([2.0, 4.0]) if forward >= strike else np.array([0.5, 0.25]))
        first, second = contract.value(np.array([near, far]))
        slope = (second - first) / (far - near)
        return first - slope * near, slope

    def _payoff_at(self, time: float) -> Array:
        frame = self._frame
        if not frame.moving:
            return self._payoff
        return self._contract.value(self._operators.spots / frame.growth(time)) / frame.discount(
            time
        )

    def _exercise_now(self, time: float) -> None:
        holder, barred, free = self.holder, self.barred, self.holder.free
        growth, discount = self._frame.growth(time), self._frame.discount(time)
        breaks = tuple(
            found._replace(
                spot=found.spot * growth, left=found.left / discount, right=found.right / discount
            )
            for found in self._layout.breaks
        )
        payoff = self._payoff_at(time)
        if self.american or self.boundary.wants(time):
            excess = holder.values[self.boundary.line] - payoff
            self.boundary.note(time, excess, payoff, free, smooth=False)
        gain = exercised(holder.values, self._operators.spots, payoff, breaks) - holder.values
        holder.values[free] += gain[free]
        if barred is not holder:
            barred.values[barred.free] += gain[barred.free]

    def _check_barriers(self, time: float) -> None:
        spots = self._operators.spots / self._frame.growth(time)
        outside = np.full((spots.size, 1, 1), self._rebate / self._frame.discount(time))
        if self.american and self.barred is self.holder:
            outside = np.maximum(outside, self._payoff_at(time)[:, None, None])
        for side, level in zip((-1, 1), self._layout.barriers, strict=True):
            if level:
                splice(self.barred.values, spots, level, side, outside)

    def _switch_barriers(self, on: bool) -> None:
        layer = self.barred
        if on:
            layer.confine(self._layout.barriers, self._rebate)
            self._hold_barrier_nodes()
            return
        for node in self._barrier_nodes():
            layer.values[node] = (layer.values[node] + self._rebate) / 2
        layer.confine((None, None), 0.0)

    def _barrier_nodes(self) -> list[int]:
        layer = self.barred
        ends = layer.live.start, layer.live.stop - 1
        return [node for node, level in zip(ends, layer.barriers, strict=True) if level]

    def _hold_barrier_nodes(self) -> None:
        if self.american and self.barred is self.holder:
            for node in self._barrier_nodes():
                self.barred.values[node] = max(self._payoff[node], self._rebate)

    def _pay_dividend(self, time: float, amount: float) -> None:
        drop = amount * self._frame.growth(time)
        for layer in self.layers:
            spots, values = layer.grid.spots, layer.values[layer.live]
            values[:] = resample(spots, values, np.maximum(spots - drop, 0.0))
            if lower := layer.barriers[0]:
                splice(values, spots, lower + drop, -1, np.full((spots.size, 1, 1), layer.rebate))
            layer.knock()
        self._hold_barrier_nodes()


def _pop_from(dates: list[float], earliest: float) -> list[float]:
    popped = []
    while dates and dates[-1] >= earliest:
        popped.append(dates.pop())
    return popped
