"""One array of values, going back in time between barriers."""

from __future__ import annotations

import numpy as np

from pidesplit.engine.plan._step_selection import Choice
from pidesplit.engine.stepping._directions import Exercise
from pidesplit.engine.stepping._jump_operator import LegOperator
from pidesplit.engine.stepping._operators import Operators
from pidesplit.engine.stepping._time_step import TimeStep
from pidesplit.numerics import Array, SpotGrid


class ValueArray:
    """`values` on the whole grid, of which the nodes in `live` move.

    While a continuous barrier is on, `live` ends at its node, and beyond it the value is `rebate`.
    """

    def __init__(self, operators: Operators, payoff: Array, work: tuple[Array, Array]) -> None:
        self._operators, self._work = operators, work
        self.values = np.empty(operators.shape)
        self.values[:] = payoff[:, None, None]
        self._varies = operators.plan.request.model.diffusion.leverage is not None
        self._stepper: TimeStep | None = None
        self.confine((None, None), 0.0)

    def confine(self, barriers: tuple[float | None, float | None], rebate: float) -> None:
        """Turn continuous barriers on at these spots, which are nodes, or off."""
        spots = self._operators.spots
        self.barriers, self.rebate = barriers, rebate
        lower, upper = barriers
        first = int(np.searchsorted(spots, lower)) if lower else 0
        last = int(np.searchsorted(spots, upper)) if upper else spots.size - 1
        self.live = slice(first, last + 1)
        self.free = slice(first + bool(lower), last + 1 - bool(upper))
        self.grid = SpotGrid(spots[self.live], (bool(lower), bool(upper)))
        self._held = [end for end, level in zip((0, -1), barriers, strict=True) if level]
        self._views = self.values[self.live], self._work[0][self.live], self._work[1][self.live]
        self._choices: tuple[Choice, ...] | None = None
        self._period = -1
        self._jumps: list[LegOperator] = []
        self._crossing: Array | None = None
        self.knock()

    def knock(self) -> None:
        self.values[: self.free.start] = self.values[self.free.stop :] = self.rebate

    def step(self, time: float, dt: float, choices: tuple[Choice, ...], damped: bool) -> None:
        """One step of length `dt` whose middle is at `time`."""
        self._prepared(time, choices).step(*self._views, dt, damped)

    def step_above(
        self,
        time: float,
        dt: float,
        choices: tuple[Choice, ...],
        damped: bool,
        multiplier: Array,
        payoff: Array,
    ) -> None:
        """A step with exercise for `payoff`. It updates `multiplier`, the rate at which exercise
        adds value."""
        stepper = self._prepared(time, choices)
        source = multiplier = multiplier[self.live]
        payoff = payoff[self.live]
        if self._held:
            payoff = payoff.copy()
            payoff[self._held] = self._views[0][self._held, 0, 0] - 1
        if self._crossing is not None:
            source = source + self._crossing
        stepper.step(*self._views, dt, damped, source, Exercise(multiplier, payoff, dt))

    def step_along(
        self, time: float, dt: float, choices: tuple[Choice, ...], damped: bool, multiplier: Array
    ) -> None:
        """A step that gains what exercise has just added to another layer."""
        source = multiplier[self.live].copy()
        source[self._held] = 0.0
        self._prepared(time, choices).step(*self._views, dt, damped, source)

    def settle(self) -> None:
        """Finish any half step, before the values are read or changed."""
        if self._stepper is not None:
            self._stepper.settle(self._views[0])

    def rate_of_change(self) -> Array:
        """F values, in a work array. It is 0 where nothing moves."""
        assert self._stepper is not None
        self._work[0][:] = 0.0
        u, f, _ = self._views
        self._stepper.everything.apply(u, f, 0.0, 1.0, 1.0)
        if self._crossing is not None:
            f += self._crossing
        return self._work[0]

    def _prepared(self, time: float, choices: tuple[Choice, ...]) -> TimeStep:
        period = self._operators.frame.index(time)
        if self._stepper is None or choices is not self._choices or period != self._period:
            self.settle()
            kept = self._jumps
            drifts = self._operators.frame.leg_drifts
            same = drifts[period] == drifts[self._period]
            self._jumps = [
                next((jump for jump in kept if jump.choice == choice and same), None)
                or self._operators.jump_term(choice, self.grid, time)
                for choice in choices
            ]
            self._choices, self._period = choices, period
            self._stepper = self._operators.stepper(self.grid, self._jumps, time)
            self._crossing = self._crossing_source(time)
        elif self._varies:
            self.settle()
            self._stepper = self._operators.stepper(self.grid, self._jumps, time)
        for jump in self._jumps:
            jump.time = time
        return self._stepper

    def _crossing_source(self, time: float) -> Array | None:
        """An American is exercised just before it creeps into a barrier, so the barrier's node can
        hold more than the rebate. The operators take that value to go on beyond the barrier, where
        a jump gets only the rebate. This is the difference, times the rate of such jumps."""
        spots, values = self.grid.spots, self._views[0]
        ends = self._held
        if not self._jumps or all(abs(values[end, 0, 0] - self.rebate) < 1e-100 for end in ends):
            return None
        outside = spots[[0, -1]] + 0.01 * (spots[[0, -1]] - spots[[1, -2]])
        below, above = self.grid.absorbing
        grid = SpotGrid([*outside[:1][:below], *spots, *outside[1:][:above]], self.grid.absorbing)
        drop = np.zeros((grid.spots.size, *values.shape[1:]))
        for end in ends:
            drop[end] = self.rebate - values[end]
        source = np.zeros_like(drop)
        for jump in self._jumps:
            self._operators.jump_term(jump.choice, grid, time).add_applied(drop, source, 1.0)
        source = source[below : len(source) - above]
        source[ends] = 0.0
        return source
