"""The stretches of time on which every parameter is constant."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise

import attrs

from pidesplit._inputs.errors import InputError
from pidesplit.model import Leg, Market, Model


@attrs.frozen(kw_only=True)
class Period:
    """The model and the market, frozen between two neighbouring knots."""

    start: float
    end: float
    rate: float
    dividend: float
    volatility: float
    legs: Mapping[str, Leg]

    @property
    def length(self) -> float:
        return self.end - self.start


def periods_until(maturity: float, model: Model, market: Market) -> list[Period]:
    """The periods that cover (0, maturity], earliest first."""
    if not maturity:
        rule = "must be greater than 0 for a reference price; pidesplit.price gives the payoff"
        raise InputError("contract.maturity", maturity, rule)
    knots = sorted(time for time in model.knots() | market.knots() if 0 < time < maturity)
    periods = []
    for start, end in pairwise([0.0, *knots, maturity]):
        middle = (start + end) / 2
        frozen = market.at(middle)
        period = Period(
            start=start,
            end=end,
            rate=frozen.rate,
            dividend=frozen.dividend,
            volatility=model.diffusion.volatility(middle),
            legs=model.legs_at(middle),
        )
        periods.append(period)
    return periods
