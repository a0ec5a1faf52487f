"""What all the grids of one price share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from pidesplit.engine._axes import Axes
from pidesplit.engine._jump_terms import JumpTerm
from pidesplit.engine._layout import Layout
from pidesplit.engine._periods import Period
from pidesplit.engine._request import Request
from pidesplit.engine._selection import Choice, Selector
from pidesplit.numerics import Accuracy, Array, SpotGrid, StepSetup
from pidesplit.numerics._workers import Workers


@attrs.frozen(kw_only=True, eq=False)
class Problem:
    """Quadratures are held `strictness` times tighter than the layout asks. A bumped problem keeps
    its layout, and with it the frame."""

    request: Request
    periods: Sequence[Period]
    layout: Layout
    selector: Selector
    workers: Workers
    strictness: float = 1.0
    _shared: dict[Any, tuple[Accuracy, dict[Any, Any]]] = attrs.field(init=False, factory=dict)

    def axes(self, spot: int, variance: int, time: int, exact: bool) -> Axes:
        """Axes with these unit cell counts. Unless `exact`, events may add time steps."""
        return self.layout.axes(spot, variance, time, exact, self._can_couple())

    def jump_term(self, choice: Choice, grid: SpotGrid, activity: Array, time: float) -> JumpTerm:
        key = choice.step_name, id(choice.leg)
        if key not in self._shared:
            accuracy = self.layout.accuracy(choice.leg)
            self._shared[key] = Accuracy(accuracy.points, accuracy.weights * self.strictness), {}
        accuracy, memo = self._shared[key]
        frame = self.layout.frame
        first, second = self.request.solver.pade
        setup = StepSetup(
            grid=grid,
            activity=activity,
            accuracy=accuracy,
            pade=(first, second),
            drift=frame.leg_drifts[frame.index(time)].get(choice.name, 0.0),
            memo=memo,
            workers=self.workers,
        )
        return JumpTerm(choice, setup, time)

    def _can_couple(self) -> bool:
        """Whether the value is singular at a barrier, and the legs to blame run on sweeps."""
        if not self.layout.singular or self.request.solver.splitting not in ("auto", "corrected"):
            return False
        trial = SpotGrid(self.request.spots[0] * np.exp(np.linspace(-1, 1, 33)))
        for period in self.periods:
            time = (period.start + period.end) / 2
            for choice in self.selector.at(period, time):
                term = self.jump_term(choice, trial, np.ones((1, 1)), time)
                if not term.implicit or (not term.sweeps and self.layout.is_stiff(choice.leg)):
                    return False
        return True
