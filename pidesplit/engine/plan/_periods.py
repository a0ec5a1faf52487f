"""The model and market cut at their knots into periods of constant parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import pairwise

import attrs
import numpy as np

from pidesplit._inputs.errors import InputError
from pidesplit.contracts._dates import SAME_TIME
from pidesplit.engine._request import Request
from pidesplit.model import Leg, Model
from pidesplit.model._model import leg_fault
from pidesplit.model._term import value_at

_PROBES = 0.5 + 1j * np.array([0, 1, 1e3, 1e6, 1e12])


@attrs.frozen(kw_only=True, eq=False)
class Period:
    start: float
    end: float
    rate: float
    dividend: float
    volatility: float
    legs: Mapping[str, Leg]

    @property
    def length(self) -> float:
        return self.end - self.start


def distinct_times(times: Iterable[float], maturity: float) -> list[float]:
    """0, the times in between that differ by more than rounding, and the maturity."""
    slack = SAME_TIME * maturity
    result = [0.0]
    for time in sorted(times):
        if result[-1] + slack < time < maturity - slack:
            result.append(time)
    return [*result, maturity]


def periods_of(request: Request) -> tuple[Period, ...]:
    model, market = request.model, request.market
    times = distinct_times(model.knots() | market.knots(), request.contract.maturity)
    periods = []
    for start, end in pairwise(times):
        middle = (start + end) / 2
        period = Period(
            start=start,
            end=end,
            rate=value_at(market.rate, middle),
            dividend=value_at(market.dividend, middle),
            volatility=model.diffusion.volatility(middle),
            legs=_checked_legs(model, middle),
        )
        periods.append(period)
    for name in "rate", "dividend":
        if sum(abs(getattr(period, name)) * period.length for period in periods) > 50:
            rule = "times the maturity it must stay within 50; write 5% as 0.05"
            raise InputError(f"market.{name}", getattr(market, name), rule)
    return tuple(periods)


def _checked_legs(model: Model, time: float) -> dict[str, Leg]:
    legs = model.legs_at(time)
    for name, leg in legs.items():
        try:
            low, high = leg.strip()
            with np.errstate(all="ignore"):
                finite = np.isfinite(leg.compensated(_PROBES))
        except OverflowError:
            finite = np.zeros(1, dtype=bool)
        except Exception as error:
            raise leg_fault(leg, name, time, error) from error
        if not (low <= 0 and high >= 1):
            rule = f"its strip ({low:g}, {high:g}) must contain [0, 1], or the forward is infinite"
            raise InputError(f"model.{name}", leg, rule)
        if not finite.all():
            rule = f"its exponent must be finite, and at z = {_PROBES[finite.argmin()]:g} it is not"
            raise InputError(f"model.{name}", leg, rule)
    return legs
