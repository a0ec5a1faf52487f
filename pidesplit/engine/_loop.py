"""The one time loop."""

from __future__ import annotations

from pidesplit.engine._axes import Axes
from pidesplit.engine._claim import Claim
from pidesplit.engine._discretisation import Discretisation
from pidesplit.engine._problem import Problem
from pidesplit.engine._readout import Level
from pidesplit.engine._selection import Schedule

# A damped step is this many implicit Euler steps; four keep a digital's gamma smooth.
_DAMPED_PARTS = 4


def solve(problem: Problem, axes: Axes, multiple: int) -> Level:
    """Go back from maturity to today on one grid."""
    request = problem.request
    mesh = Discretisation(problem, axes, multiple)
    claim = Claim(mesh)
    schedule = Schedule(request.contract.maturity)
    grid = axes.grid(multiple)
    label = " x ".join(map(str, (*(n - 1 for n in mesh.shape if n > 1), grid.time)))
    done = 0

    claim.arrive(request.contract.maturity)
    for span in axes.spans:
        period = problem.periods[problem.layout.frame.index((span.start + span.end) / 2)]
        time, damped = span.end, span.damped
        for dt in span.step_sizes(multiple * axes.scales[2]):
            choices = problem.selector.at(period, time - dt / 2)
            schedule.record(time, choices)
            parts = _DAMPED_PARTS if damped else 1
            for part in range(parts):
                claim.step(time - part * dt / parts, dt / parts, choices, damped)
            time, damped, done = time - dt, False, done + 1
            if request.progress is not None:
                request.progress(label, done / grid.time)
        claim.arrive(span.start)
    return Level(mesh, claim, schedule, grid)
