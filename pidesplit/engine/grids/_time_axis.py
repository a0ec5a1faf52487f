"""Time steps that land on every knot and event."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from pidesplit.contracts._dates import SAME_TIME
from pidesplit.engine._request import Request
from pidesplit.engine.plan._periods import Period, distinct_times


class Span(NamedTuple):
    """A stretch with no knot or event inside, and its number of steps on the unit mesh.

    Where smoothness broke at or soon after `end`, it is `damped`, and may also be `graded`.
    """

    start: float
    end: float
    steps: int
    damped: bool
    graded: bool

    def step_sizes(self, multiple: int) -> Iterator[float]:
        """The steps from `end` back to `start`.

        A graded span follows (k / n)^2, which restores second order when a boundary moves like
        the square root of time. Its steps are equal between halvings of k, so that there are only
        about log n step sizes to factorise.
        """
        count = self.steps * multiple
        edges = [count]
        while edges[-1]:
            edges.append(edges[-1] // 2 if self.graded else 0)
        # Rounded, so that equal spans share their factorisations.
        length = float(f"{self.end - self.start:.12e}")
        for first, last in pairwise(reversed(edges)):
            size = length * (first + last) / count**2
            for _ in range(last - first):
                yield size


def _times(request: Request, periods: Sequence[Period]) -> tuple[list[float], set[float]]:
    """All the times to land on, and those among them that break smoothness."""
    contract, maturity = request.contract, request.contract.maturity
    dividends = {dividend.time for dividend in request.market.cash_dividends}
    dividends = {time for time in dividends if time <= maturity}
    breaks = {maturity, *contract.exercise_dates()}
    if barrier := contract.barrier:
        breaks.update(barrier.span(maturity) if barrier.continuous else barrier.dates(maturity))
    if barrier or contract.exercise == "american":
        breaks |= dividends
    times = distinct_times({period.end for period in periods} | breaks | dividends, maturity)
    slack = SAME_TIME * maturity
    return times, {times[bisect_left(times, time - slack)] for time in breaks}


def spans_of(
    request: Request, periods: Sequence[Period], steps: int, graded: bool, exact: bool
) -> tuple[Span, ...]:
    """The spans from maturity back to today.

    Steps go by length, at least one to a span. They add up to `steps` if it is `exact` and enough.
    """
    times, breaks = _times(request, periods)
    pairs = list(pairwise(times))[::-1]
    damped, since = [], times[-1]
    for start, end in pairs:
        since = end if end in breaks else since
        damped.append(since - end < (end - start) / 2)
    lengths = [(end - start) / times[-1] for start, end in pairs]
    if graded:
        lengths = [math.sqrt(x) if fresh else x for x, fresh in zip(lengths, damped, strict=True)]
    shares = [steps * length / (sum(lengths) if exact else 1) for length in lengths]
    counts = [max(round(share), 1) for share in shares]
    while exact and (missing := steps - sum(counts)):
        change = 1 if missing > 0 else -1
        free = [i for i, count in enumerate(counts) if count + change > 0]
        if not free:
            break
        for i in sorted(free, key=lambda i: change * (counts[i] - shares[i]))[: abs(missing)]:
            counts[i] += change
    return tuple(
        Span(start, end, count, fresh, fresh and graded)
        for (start, end), count, fresh in zip(pairs, counts, damped, strict=True)
    )
