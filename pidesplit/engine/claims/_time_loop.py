"""The one time loop. It names no model, contract or scheme."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from pidesplit.contracts._dates import SAME_TIME
from pidesplit.engine.claims._rollback import Rollback
from pidesplit.engine.grids._time_axis import Span
from pidesplit.engine.plan._plan import Plan
from pidesplit.engine.plan._step_selection import Schedule
from pidesplit.numerics._meter import Meter

# The parts of a step, as (share, whether by implicit Euler).
_PLAIN = ((1.0, False),)
# After a break in smoothness. Four parts keep a digital's gamma smooth.
_OPENING = ((1 / 4, True),) * 4
# Before today, where a boundary has kept stirring up the stiff modes that spoil gamma.
_CLOSING = (1 / 2, False), (1 / 4, False), *((1 / 16, True),) * 4
# The work of one date's events, apart from a quarter of a step.
_EVENT_WORK = 3000


def roll_back(
    rollback: Rollback,
    plan: Plan,
    spans: Sequence[Span],
    multiple: int,
    schedule: Schedule,
    meter: Meter,
    progress: Callable[[float], None] | None,
) -> Iterator[float]:
    """Go from maturity to today with `multiple` times each span's steps. It pauses at each time
    that the plan keeps and at 0, before that time's events."""
    nodes = sum(each.array.values.size for each in rollback.states.values())
    steps, done = multiple * sum(span.steps for span in spans), 0
    kept = sorted({0.0, *plan.times})
    for span in spans:
        period = plan.periods[plan.frame.index((span.start + span.end) / 2)]
        time, fresh = span.end, span.damped
        for dt in span.step_sizes(multiple):
            if time == span.end or plan.selector.may_change:
                choices = plan.selector.at(period, time - dt / 2)
                schedule.record(time, choices)
            done, least = done + 1, meter.spent + nodes
            closing = done == steps and plan.regularity.has_boundary
            for share, damped in _OPENING if fresh else _CLOSING if closing else _PLAIN:
                rollback.step(time, share * dt, choices, damped)
                time -= share * dt
            fresh = False
            meter.reach(least)
            if progress is not None:
                progress(done / steps)
        while kept and kept[-1] >= span.start - SAME_TIME * plan.terms.maturity:
            rollback.settle(span.start)
            yield kept.pop()
        rollback.arrive(span.start)
        meter.spend(_EVENT_WORK + nodes / 4)
