"""Time steps that land on every knot and event."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from pidesplit.contracts._dates import SAME_TIME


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


def distinct_times(times: Iterable[float], maturity: float) -> list[float]:
    """0, the times in between that differ by more than rounding, and the maturity."""
    slack = SAME_TIME * maturity
    result = [0.0]
    for time in sorted(times):
        if result[-1] + slack < time < maturity - slack:
            result.append(time)
    return [*result, maturity]


def spans_of(
    landings: set[float], breaking: set[float], steps: int, graded: bool, exact: bool
) -> tuple[Span, ...]:
    """The spans between `landings`, from maturity back to today. Those `breaking` smoothness are
    among them.

    Steps go by length, at least one to a span. They add up to `steps` if it is `exact` and enough.
    """
    maturity = max(landings)
    times = distinct_times(landings, maturity)
    breaks = {times[bisect_left(times, time - SAME_TIME * maturity)] for time in breaking}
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
