"""What all the grids of one price share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from pidesplit.engine._request import Request
from pidesplit.engine.grids._axes import Axes
from pidesplit.engine.plan._layout import Layout
from pidesplit.engine.plan._periods import Period
from pidesplit.engine.plan._step_selection import Choice, Selector
from pidesplit.engine.stepping._jump_operator import LegOperator
from pidesplit.model import Leg
from pidesplit.numerics import Accuracy, Array, SpotGrid, StepSetup
from pidesplit.numerics._workers import Workers


class _LegSettings(NamedTuple):
    """What all the grids share of one leg on one step."""

    accuracy: Accuracy
    drift: float
    explicit: bool
    singular: bool
    memo: dict[Any, Any]


@attrs.frozen(kw_only=True, eq=False)
class Plan:
    """Quadratures are held `strictness` times tighter than the layout asks. A bumped plan keeps
    its layout, and with it the frame."""

    request: Request
    periods: Sequence[Period]
    layout: Layout
    selector: Selector
    workers: Workers
    strictness: float = 1.0
    _legs: dict[tuple[str, int], _LegSettings] = attrs.field(init=False, factory=dict)

    def axes(self, spot: int, variance: int, time: int, exact: bool) -> Axes:
        """Axes with these unit cell counts. Unless `exact`, events may add time steps."""
        axes = self.layout.axes(spot, variance, time, exact, self._can_couple())
        if any(choice.offer.uniform for choice, _ in self._choices()):
            return attrs.evolve(axes, spot=self.layout.features.even_axis(spot))
        return axes

    def jump_term(
        self, choice: Choice, grid: SpotGrid, activity: Array, time: float
    ) -> LegOperator:
        key = choice.step_name, id(choice.leg)
        if key not in self._legs:
            self._legs[key] = self._settings_of(choice.leg)
        settings, frame = self._legs[key], self.layout.frame
        first, second = self.request.solver.pade
        setup = StepSetup(
            grid=grid,
            activity=activity,
            accuracy=settings.accuracy,
            pade=(first, second),
            drift=frame.leg_drifts[frame.index(time)].get(choice.name, settings.drift),
            singular=settings.singular,
            memo=settings.memo,
            workers=self.workers,
        )
        term = LegOperator(choice, setup, time)
        if settings.explicit:
            term.try_explicit(self.request.contract.maturity)
        return term

    def _settings_of(self, leg: Leg) -> _LegSettings:
        layout = self.layout
        accuracy = layout.accuracy(leg)
        return _LegSettings(
            accuracy=Accuracy(accuracy.points, accuracy.weights * self.strictness),
            # Up and down legs drift against each other. Left in their own directions of an ADI
            # step, the two drifts would make a large splitting error.
            drift=layout.drift_of(leg) if layout.bounded else 0.0,
            explicit=layout.can_be_explicit(leg),
            singular=self._wants_coupling() and layout.is_stiff(leg),
            memo={},
        )

    def _choices(self) -> Iterator[tuple[Choice, float]]:
        for period in self.periods:
            time = (period.start + period.end) / 2
            yield from ((choice, time) for choice in self.selector.at(period, time))

    def _wants_coupling(self) -> bool:
        return self.layout.singular and self.request.solver.splitting in ("auto", "corrected")

    def _can_couple(self) -> bool:
        """Whether the value is singular at a barrier, and the legs to blame run on sweeps."""
        if not self._wants_coupling():
            return False
        trial = SpotGrid(self.request.spots[0] * np.exp(np.linspace(-1, 1, 33)))
        for choice, time in self._choices():
            term = self.jump_term(choice, trial, np.ones((1, 1)), time)
            if not term.has_generator or (not term.sweeps and self.layout.is_stiff(choice.leg)):
                return False
        return True
