"""Contracts: a payoff, a maturity, exercise rights and an optional barrier."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from pidesplit._inputs.callables import evaluate
from pidesplit._inputs.errors import InputError
from pidesplit._inputs.fields import checked, choice, nested, number
from pidesplit.contracts._barrier import Barrier
from pidesplit.contracts._dates import Dates, dates_field, require_by_maturity, times_of


@attrs.frozen(kw_only=True)
class Contract:
    """What all contracts share.

    `exercise` is "european", "american", a list of times, or a count of equally spaced dates that
    end at maturity. The payoff is always due at maturity.
    """

    type: ClassVar[str]

    maturity: float = number(at_least=0, unit="time")
    exercise: Dates = dates_field("european", "american")
    barrier: Barrier | None = nested(Barrier, None)

    def __attrs_post_init__(self) -> None:
        require_by_maturity("exercise", self.exercise, self.maturity)
        barrier = self.barrier
        if barrier is None:
            return
        require_by_maturity("barrier.monitoring", barrier.monitoring, self.maturity)
        require_by_maturity("barrier.window", barrier.window, self.maturity)
        if not barrier.continuous and not barrier.dates(self.maturity):
            raise InputError("barrier.window", barrier.window, "must contain a monitoring date")

    def value(self, spots: NDArray[np.float64]) -> NDArray[np.float64]:
        """What exercise pays at each spot."""
        raise NotImplementedError

    def exercise_dates(self) -> tuple[float, ...]:
        """The Bermudan dates; none for a European or an American."""
        return times_of(self.exercise, self.maturity)


@attrs.frozen(kw_only=True)
class Vanilla(Contract):
    """A call or a put."""

    type: ClassVar[str] = "vanilla"

    option: str = choice("call", "put")
    strike: float = number(above=0)

    def value(self, spots: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.maximum(spots - self.strike if self.option == "call" else self.strike - spots, 0)


@attrs.frozen(kw_only=True)
class Digital(Contract):
    """Pays `payout` at or above the strike (call), or at or below it (put)."""

    type: ClassVar[str] = "digital"

    option: str = choice("call", "put")
    strike: float = number(above=0)
    payout: float = number(1.0, at_least=0)

    def value(self, spots: NDArray[np.float64]) -> NDArray[np.float64]:
        paid = spots >= self.strike if self.option == "call" else spots <= self.strike
        return np.where(paid, self.payout, 0.0)


@attrs.frozen(kw_only=True)
class Cash(Contract):
    """Pays `payout`. With a knock-out barrier it is a no-touch, with a knock-in a one-touch."""

    type: ClassVar[str] = "cash"

    payout: float = number(1.0, at_least=0)

    def value(self, spots: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.full(np.shape(spots), self.payout)


def _function(name: str, value: object) -> object:
    if not callable(value):
        raise InputError(name, value, "must be a function of the spot")
    return value


@attrs.frozen(kw_only=True)
class Custom(Contract):
    """Pays `payoff(spot)`, a function of an array of spots or of one. Kinks and jumps are found."""

    type: ClassVar[str] = "custom"

    payoff: Callable[[Any], Any] = checked(_function)

    def value(self, spots: NDArray[np.float64]) -> NDArray[np.float64]:
        return evaluate("contract.payoff", self.payoff, spots)
