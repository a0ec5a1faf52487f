"""The one time loop."""

from __future__ import annotations

import math

import numpy as np

from pidesplit.engine._axes import Axes
from pidesplit.engine._claim import Claim
from pidesplit.engine._discretisation import Discretisation
from pidesplit.engine._problem import Problem
from pidesplit.engine._readout import Level
from pidesplit.engine._selection import Schedule

# The parts of a step, as (share, whether by implicit Euler).
_PLAIN = ((1.0, False),)
# After a break in smoothness. Four parts keep a digital's gamma smooth.
_OPENING = ((1 / 4, True),) * 4
# Before today, where a boundary has kept stirring up the stiff modes that spoil gamma.
_CLOSING = (1 / 2, False), (1 / 4, False), *((1 / 16, True),) * 4
_EVENT_WORK = 2000


@np.errstate(over="ignore", invalid="ignore")  # A solve that blows up is caught at its end.
def solve(problem: Problem, axes: Axes, multiple: int) -> Level:
    """Go back from maturity to today on one grid."""
    request = problem.request
    mesh = Discretisation(problem, axes, multiple)
    claim = Claim(mesh)
    schedule = Schedule(request.contract.maturity)
    grid = axes.grid(multiple)
    label = " x ".join(map(str, (*(n - 1 for n in mesh.shape if n > 1), grid.time)))
    done, meter, nodes = 0, problem.workers.meter, math.prod(mesh.shape)

    claim.arrive(request.contract.maturity)
    for span in axes.spans:
        period = problem.periods[mesh.frame.index((span.start + span.end) / 2)]
        time, fresh = span.end, span.damped
        for dt in span.step_sizes(multiple * axes.scales[2]):
            choices = problem.selector.at(period, time - dt / 2)
            schedule.record(time, choices)
            done, least = done + 1, meter.spent + nodes
            closing = problem.layout.bounded and done == grid.time
            for share, damped in _OPENING if fresh else _CLOSING if closing else _PLAIN:
                claim.step(time, share * dt, choices, damped)
                time -= share * dt
            fresh = False
            meter.spend(max(least - meter.spent, 0))
            if request.progress is not None:
                request.progress(label, done / grid.time)
        claim.arrive(span.start)
        meter.spend(_EVENT_WORK + nodes / 4)
    return Level(mesh, claim, schedule, grid)
