"""Autocallable notes for pidesplit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

import pidesplit as ps

__all__ = ["Autocallable"]

_EXAMPLE = {
    "strike": 100,
    "maturity": 1,
    "dates": 2,
    "trigger": 105,
    "coupon": 0.04,
    "protection": 80,
}


@attrs.frozen(kw_only=True)
class Autocallable(ps.Claim):
    """A note that ends early with coupons if the spot is high, and loses with it if it falls far.

    On the k-th of `dates`, a spot at or above `trigger` ends it and pays payout (1 + k coupon).
    Failing that it pays `payout` at maturity, times min(S / strike, 1) if a monitored spot was ever
    at or below `protection`.
    """

    type: ClassVar[str] = "autocallable"
    examples: ClassVar = [_EXAMPLE, _EXAMPLE | {"monitoring": 4}]

    payout: float = ps.number(1.0, above=0)
    strike: float = ps.number(above=0)
    dates: int | Sequence[float] = ps.dates_field()
    trigger: float = ps.number(above=0)
    coupon: float = ps.number(at_least=0, unit="percent")
    protection: float = ps.number(above=0)
    monitoring: str | int | Sequence[float] = ps.dates_field("continuous")

    def __attrs_post_init__(self) -> None:
        self.events()  # Refuses dates beyond the maturity.

    def states(self) -> list[ps.State]:
        breach = ps.Knock(side="lower", level=self.protection, into="at risk")
        knocks = [breach] if self.monitoring == "continuous" else []
        loss = ps.Payoff(lambda s: self.payout * np.minimum(s / self.strike, 1), [self.strike])
        return [ps.State("protected", self.payout, knocks=knocks), ps.State("at risk", loss)]

    def events(self) -> list[ps.Event]:
        low, high = self.protection, self.trigger
        breaches = [
            ps.Event(time, "protected", "at risk", lambda nodes: nodes.spots <= low, [low])
            for time in ps.schedule("monitoring", self.monitoring, self.maturity)
        ]
        dates = enumerate(ps.schedule("dates", self.dates, self.maturity), 1)
        paid = {time: self.payout * (1 + k * self.coupon) for k, time in dates}
        return breaches + [
            ps.Event(time, state, amount, lambda nodes: nodes.spots >= high, [high])
            for time, amount in paid.items()
            for state in ("protected", "at risk")
        ]

    def default_tolerance(self, spot: float) -> float:
        return 1e-4 * self.payout


@ps.hookimpl
def pidesplit_contract_types() -> list[type[ps.Claim]]:
    return [Autocallable]
