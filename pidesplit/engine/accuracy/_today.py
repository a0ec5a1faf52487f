"""What happens today: a dividend, monitoring, exercise or expiry.

These are exact at the spot itself, and on the grid would spoil the interpolation to it.
"""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np
from numpy.typing import NDArray

from pidesplit.contracts import Contract
from pidesplit.contracts._dates import SAME_TIME
from pidesplit.engine._request import Request
from pidesplit.engine.accuracy._quotes import DELTA, PRICE, THETA, Quotes
from pidesplit.numerics import Array

# What is left of a spot that a dividend wipes out. A grid in log spot cannot hold 0.
_WIPED_OUT = 1e-9


def ex_dividend(request: Request) -> Request:
    """The request just after today's dividends."""
    market, today = request.market, SAME_TIME * request.contract.maturity
    later = [each for each in market.cash_dividends if each.time > today]
    if len(later) == len(market.cash_dividends):
        return request
    paid = sum(each.amount for each in market.cash_dividends if each.time <= today)
    return attrs.evolve(
        request,
        market=attrs.evolve(market, cash_dividends=later),
        spots=tuple(max(spot - paid, _WIPED_OUT * spot) for spot in request.spots),
        paid_today=paid,
    )


class Today:
    """The contract's terms today, at `spots` that have gone ex a dividend of `paid`.

    Attributes:
        knocked: whether a barrier that is monitored today has been hit.
        exercisable: whether the barrier leaves the holder a right to exercise.
    """

    def __init__(self, contract: Contract, spots: Array, paid: float) -> None:
        self._contract, self._spots, self._paid = contract, spots, paid
        barrier = contract.barrier
        self._knock_in = barrier is not None and barrier.knock == "in"
        self._knocked_before = self._beyond(spots + paid) & bool(barrier and barrier.continuous)
        self.knocked = self._knocked_before | self._beyond(spots)
        self.exercisable = self.knocked == self._knock_in

    def at_expiry(self, rows: int) -> Quotes:
        """The quotes of a contract that matures today."""
        contract, spots = self._contract, self._spots
        table, errors = np.zeros((2, rows, spots.size))
        table[:THETA] = payoff_quotes(contract, spots)
        errors[DELTA] = np.abs(np.subtract(*_slopes(contract, spots)[1:3]))
        errors[DELTA] *= errors[DELTA] > 0.01 * np.abs(table[DELTA])  # At a kink it has no value.
        if contract.barrier is not None:
            table[:, ~self.exercisable] = errors[:, ~self.exercisable] = 0.0
            table[PRICE, ~self.exercisable] = contract.barrier.rebate
        return self.after_exercise(Quotes(table, errors))

    def floors(self) -> Array:
        """What exercise today pays, where it is allowed; else minus infinity."""
        chances = self._single_chances()
        if self._contract.exercise == "american":
            chances.append((self._spots, self.exercisable))
        paid = (np.where(may, self._contract.value(at), -np.inf) for at, may in chances)
        return functools.reduce(np.maximum, paid, np.full(self._spots.size, -np.inf))

    def after_exercise(self, held: Quotes) -> Quotes:
        """The better of `held` and a single chance to exercise."""
        for spots, allowed in self._single_chances():
            paid = np.zeros_like(held.table)
            paid[:THETA] = payoff_quotes(self._contract, spots)
            margin = np.where(allowed & (paid[PRICE] > 0), held.table[PRICE] - paid[PRICE], np.inf)
            held = held.or_exercised(paid, margin < 0, np.abs(margin) < held.errors[PRICE])
        return held

    def _single_chances(self) -> list[tuple[Array, NDArray[np.bool_]]]:
        """(spots, where allowed): a Bermudan's date that is today, or an American's last moment
        before the dividend."""
        contract = self._contract
        if contract.exercise == "american" and self._paid:
            return [(self._spots + self._paid, self._knocked_before == self._knock_in)]
        if isinstance(contract.exercise, tuple):
            today = contract.exercise[0] <= SAME_TIME * contract.maturity
            return [(self._spots, self.exercisable)] * today
        return []

    def _beyond(self, spots: Array) -> NDArray[np.bool_]:
        barrier, maturity = self._contract.barrier, self._contract.maturity
        if barrier is not None:
            times = barrier.span(maturity) if barrier.continuous else barrier.dates(maturity)
            if times[0] <= SAME_TIME * maturity:
                return (spots <= (barrier.lower or 0)) | (spots >= (barrier.upper or math.inf))
        return np.zeros(spots.size, dtype=bool)


def payoff_quotes(contract: Contract, spots: Array) -> tuple[Array, Array, Array]:
    """The payoff and its two derivatives; at a break, those of its gentler side."""
    payoff, left, right, step = _slopes(contract, spots)
    gentler = np.where(abs(left) < abs(right), left, right)
    smooth = abs(right - left) <= 0.01 * abs(gentler)
    bend = np.where(smooth & (abs(right - left) > 1e-10 * abs(gentler)), right - left, 0.0)
    return payoff, gentler + np.where(abs(left) < abs(right), bend, -bend) / 2, bend / step


def _slopes(contract: Contract, spots: Array) -> tuple[Array, Array, Array, Array]:
    step = 2.0 ** np.floor(np.log2(1e-4 * spots))
    below, payoff, above = contract.value(spots + np.array([[-1], [0], [1]]) * step)
    return payoff, (payoff - below) / step, (above - payoff) / step, step
