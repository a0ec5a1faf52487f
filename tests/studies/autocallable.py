"""An autocallable with dated monitoring, by backward induction on the reference's Fourier modes.

A value on a date is a list of pieces (from, to, values) in the spot. Each is cut out by one
band-limited indicator, because a product of two would lose the spectral order.
"""

import math

import numpy as np

from pidesplit.reference._cuts import Region
from pidesplit.reference._modes import Modes
from pidesplit.reference._reach import reach
from pidesplit.reference._timeline import periods_until
from tests.studies.figures import by_spot, truth

# Points in the log spot, and the degree in a variance.
PRECISIONS = (512, 10), (1024, 14), (2048, 20), (4096, 28), (8192, 38)
ESCAPE = 1e-9


def autocallable_truth(job):
    """`dates` and `monitoring` must be counts. The doubt is from the last two changes."""
    periods = periods_until(job.contract.maturity, job.model, job.market)
    below, above, lost = reach(periods, ESCAPE)
    found, finer = [], 1 if periods[0].factors else 4
    for points, degree in PRECISIONS:
        modes = Modes(periods, 1.2 * (below + above), degree)
        found.append(_figures(job, modes, finer * points, below, above))
        if len(found) >= 3:
            earlier, last = np.abs(np.diff(found[-3:], axis=0))
            doubts = np.maximum(2 * last, earlier / 2) + 10 * job.contract.payout * lost
            if doubts[0] <= job.solver.tolerance / 100:
                break
    return truth("induction", found[-1], doubts)


def _figures(job, modes, points, below, above):
    note, spot = job.contract, job.market.spot
    step = 1.2 * (below + above) / points
    node = round(points * (below / (1.2 * (below + above)) + 1 / 12))
    spots = spot * np.exp(np.minimum(step * (np.arange(points) - node), 200))

    def within(pieces, low, high):
        return [(max(a, low), min(b, high), v) for a, b, v in pieces if max(a, low) < min(b, high)]

    def earlier(pieces, start, end):
        total = np.zeros((points, modes.one.size))
        for *ends, values in pieces:
            edges = (node + math.log(each / spot) / step if each else -math.inf for each in ends)
            total += Region.everywhere(points).within(*edges).indicator() * values
        return [(0, math.inf, modes.evolve(total, start, end))]

    whole = note.payout * modes.one
    loss = np.outer(spots / note.strike, whole)
    safe, at_risk = [(0, math.inf, whole)], [(0, note.strike, loss), (note.strike, math.inf, whole)]
    # Times are whole numbers of ticks, so that dates on both schedules meet exactly.
    ticks = note.dates * note.monitoring
    times = sorted({*range(0, ticks + 1, note.dates), *range(0, ticks + 1, note.monitoring)})
    for before, now in zip(times[-2::-1], times[:0:-1], strict=True):
        if now % note.dates == 0:
            safe = within(at_risk, 0, note.protection) + within(safe, note.protection, math.inf)
        if now % note.monitoring == 0:
            called = note.trigger, math.inf, whole * (1 + now // note.monitoring * note.coupon)
            safe, at_risk = ([*within(each, 0, note.trigger), called] for each in (safe, at_risk))
        span = note.maturity * before / ticks, note.maturity * now / ticks
        safe, at_risk = earlier(safe, *span), earlier(at_risk, *span)
    *derivatives, theta = modes.read(safe[0][2], node)
    return [*by_spot(*derivatives, spot), theta]
