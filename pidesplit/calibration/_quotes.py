"""Market quotes as volatilities, and the arbitrage among them."""

from __future__ import annotations

import datetime
import functools
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from pidesplit._outputs.figures import maturity_label
from pidesplit.model._black import Options

Real: TypeAlias = NDArray[np.float64]

# An arbitrage below this much volatility is rounding.
_ROUNDING = 1e-6


class Arbitrage(NamedTuple):
    """A quote, by its index, that is out of line with others."""

    quote: int
    message: str


@attrs.frozen(kw_only=True, eq=False)
class Quotes:
    """By maturity and then by strike. `bids` and `asks` are volatilities too, or NaN."""

    options: Options
    volatilities: Real
    bids: Real
    asks: Real
    dates: Sequence[datetime.date | None]
    notices: Sequence[str]

    @functools.cached_property
    def time_values(self) -> Real:
        return self.options.time_values(self.volatilities)

    def label(self, i: int) -> str:
        when = maturity_label(self.options.maturities[i], self.dates[i])
        return f"maturity {when}, strike {self.options.strikes[i]:.6g}"

    def arbitrages(self) -> list[Arbitrage]:
        """Over the share's value, a call's price must fall with strike over forward at a slope of
        at most 1, be convex in it, and not fall with the maturity."""
        options = self.options
        moneyness = options.cash / options.shares
        calls = (self.time_values + options.intrinsic(True)) / options.shares
        slack = _ROUNDING * options.vegas(self.volatilities) / options.shares + 1e-14
        found = []
        for chosen in options.by_maturity.values():
            for i, kind in _across_strikes(moneyness[chosen], calls[chosen], slack[chosen]):
                found.append((chosen[i], kind))
        for earlier, later in pairwise(options.by_maturity.values()):
            # A chord lies above the later prices, so an earlier price above it is surely too high.
            chords = np.interp(moneyness[earlier], moneyness[later], calls[later], np.inf, np.inf)
            above = earlier[calls[earlier] > chords + slack[earlier]]
            found += [(i, "it is worth more than at the next maturity (calendar)") for i in above]
        return [Arbitrage(int(i), f"{self.label(i)}: {kind}") for i, kind in sorted(found)]


def _across_strikes(strikes: Real, calls: Real, slack: Real) -> Iterator[tuple[int, str]]:
    for i in range(1, strikes.size):
        fall, gap = calls[i - 1] - calls[i], strikes[i] - strikes[i - 1]
        if not -slack[i] <= fall <= gap + slack[i]:
            yield i, "its spread with the strike below has a price out of bounds (vertical spread)"
        elif i + 1 < strikes.size and gap and strikes[i + 1] > strikes[i]:
            chord = np.interp(strikes[i], strikes[[i - 1, i + 1]], calls[[i - 1, i + 1]])
            if calls[i] > chord + slack[i]:
                yield i, "it is worth more than the strikes on either side allow (butterfly)"
