"""The one time loop."""

from __future__ import annotations

import math

import numpy as np

from pidesplit.engine.accuracy._readout import SolvedGrid
from pidesplit.engine.claims._rollback import Rollback
from pidesplit.engine.grids._axes import Axes
from pidesplit.engine.plan._plan import Plan
from pidesplit.engine.plan._step_selection import Schedule
from pidesplit.engine.stepping._operators import Operators

# The parts of a step, as (share, whether by implicit Euler).
_PLAIN = ((1.0, False),)
# After a break in smoothness. Four parts keep a digital's gamma smooth.
_OPENING = ((1 / 4, True),) * 4
# Before today, where a boundary has kept stirring up the stiff modes that spoil gamma.
_CLOSING = (1 / 2, False), (1 / 4, False), *((1 / 16, True),) * 4
_EVENT_WORK = 2000


@np.errstate(over="ignore", invalid="ignore")  # A solve that blows up is caught at its end.
def solve(plan: Plan, axes: Axes, multiple: int) -> SolvedGrid:
    """Go back from maturity to today on one grid."""
    request = plan.request
    operators = Operators(plan, axes, multiple)
    claim = Rollback(operators)
    schedule = Schedule(request.contract.maturity)
    grid = axes.grid(multiple)
    label = " x ".join(map(str, (*(n - 1 for n in operators.shape if n > 1), grid.time)))
    done, meter, nodes = 0, plan.workers.meter, math.prod(operators.shape)

    claim.arrive(request.contract.maturity)
    for span in axes.spans:
        period = plan.periods[operators.frame.index((span.start + span.end) / 2)]
        time, fresh = span.end, span.damped
        for dt in span.step_sizes(multiple * axes.scales[2]):
            choices = plan.selector.at(period, time - dt / 2)
            schedule.record(time, choices)
            done, least = done + 1, meter.spent + nodes
            closing = plan.layout.bounded and done == grid.time
            for share, damped in _OPENING if fresh else _CLOSING if closing else _PLAIN:
                claim.step(time, share * dt, choices, damped)
                time -= share * dt
            fresh = False
            meter.spend(max(least - meter.spent, 0))
            if request.progress is not None:
                request.progress(label, done / grid.time)
        claim.arrive(span.start)
        meter.spend(_EVENT_WORK + nodes / 4)
    return SolvedGrid(operators, claim, schedule, grid)
