"""Today's spot, the rates and the cash dividends."""

from __future__ import annotations

from collections.abc import Sequence

import attrs

from pidesplit._inputs.errors import MISSING, InputError
from pidesplit._inputs.fields import build, checked, items, number
from pidesplit.model._term import Parameter, TermStructure, frozen_at, parameter


@attrs.frozen(kw_only=True)
class CashDividend:
    """At `time` the spot drops by `amount`, not below 0, or else by a `share` of itself. One at
    time 0 is still to be paid."""

    time: float = number(at_least=0, unit="time")
    amount: float | None = number(None, at_least=0)
    share: float | None = number(None, at_least=0, below=1, unit="percent")

    def __attrs_post_init__(self) -> None:
        if self.amount is None and self.share is None:
            raise InputError("amount", MISSING, "is required, or else share")
        if self.amount is not None and self.share is not None:
            raise InputError("share", self.share, "give an amount or a share, not both")


def _dividends(name: str, value: object) -> tuple[CashDividend, ...]:
    entries = items(name, value)
    return tuple(build(CashDividend, f"{name}[{i}]", entry) for i, entry in enumerate(entries))


@attrs.frozen(kw_only=True)
class Market:
    """`rate` is domestic and `dividend` a yield or foreign rate, both continuously compounded."""

    spot: float = number(above=0)
    rate: Parameter = parameter(unit="percent")
    dividend: Parameter = parameter(0.0, unit="percent")
    cash_dividends: Sequence[CashDividend] = checked(_dividends, ())

    def knots(self) -> set[float]:
        """The times at which a rate changes."""
        curves = (each for each in (self.rate, self.dividend) if isinstance(each, TermStructure))
        return {time for curve in curves for time in curve.times[:-1]}

    def at(self, time: float) -> Market:
        """The market with each term structure replaced by its value at `time`."""
        return frozen_at(self, time)
