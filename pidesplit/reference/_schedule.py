"""The simulation's time steps, cut so that every event falls on the end of one."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import attrs

from pidesplit.contracts import Contract
from pidesplit.contracts._dates import SAME_TIME
from pidesplit.model import Market, Model
from pidesplit.reference._jump_sources import JumpSource, jump_source
from pidesplit.reference._timeline import Period, periods_until


@attrs.frozen(kw_only=True)
class Step:
    """`discount` is to the start. At the end the dividend comes first, then the barrier."""

    start: float
    length: float
    period: Period
    sources: Sequence[JumpSource]
    discount: float
    monitored_throughout: bool
    monitored_at_end: bool
    cash_dividend: float


@attrs.frozen(kw_only=True)
class Schedule:
    """`discount` is to maturity."""

    paid_today: float
    monitored_today: bool
    steps: Sequence[Step]
    discount: float


def schedule_for(model: Model, contract: Contract, market: Market, steps: int) -> Schedule:
    """Steps no longer than maturity / `steps`."""
    maturity, barrier = contract.maturity, contract.barrier
    slack = SAME_TIME * maturity
    periods = periods_until(maturity, model, market)
    sources = [[jump_source(*item) for item in period.legs.items()] for period in periods]
    dividends = [paid for paid in market.cash_dividends if slack < paid.time <= maturity + slack]
    dates = barrier.dates(maturity) if barrier else ()
    window = barrier.span(maturity) if barrier and barrier.continuous else ()

    ends = [period.end for period in periods]
    events = [0.0]
    for time in sorted([*ends, *dates, *window, *(paid.time for paid in dividends)]):
        if time > events[-1] + slack:
            events.append(time)

    def event_at(time: float) -> int:
        return min(bisect_left(events, time - slack), len(events) - 1)

    watched = range(event_at(window[0]), event_at(window[1]) + 1) if window else range(0)
    checked = {event_at(time) for time in dates}.union(watched)
    amounts: dict[int, float] = defaultdict(float)
    for paid in dividends:
        amounts[max(event_at(paid.time), 1)] += paid.amount

    plan, discount = [], 1.0
    for event, (start, end) in enumerate(pairwise(events), start=1):
        piece = min(bisect_left(ends, (start + end) / 2), len(ends) - 1)
        count = max(math.ceil((end - start) / maturity * steps - 1e-6), 1)
        length = (end - start) / count
        for i in range(count):
            is_last = i == count - 1
            step = Step(
                start=start + i * length,
                length=length,
                period=periods[piece],
                sources=[source for source in sources[piece] if source.rate > 0],
                discount=discount,
                monitored_throughout=event - 1 in watched and event in watched,
                monitored_at_end=is_last and event in checked,
                cash_dividend=amounts[event] if is_last else 0.0,
            )
            plan.append(step)
            discount *= math.exp(-step.period.rate * length)
    paid_today = sum(paid.amount for paid in market.cash_dividends if paid.time <= slack)
    return Schedule(
        paid_today=paid_today, monitored_today=0 in checked, steps=plan, discount=discount
    )
