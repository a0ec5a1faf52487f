"""Backward induction over a contract's dates, on one periodic grid in x = log(S / spot).

A value is held as `level + slope S`. The number `slope` is its growth at large spots and is carried
exactly, so `level` stays bounded and loses little where the grid wraps around.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from pidesplit.contracts import Cash, Digital, Vanilla
from pidesplit.contracts._dates import SAME_TIME
from pidesplit.reference._cuts import Region
from pidesplit.reference._modes import Modes

Real: TypeAlias = NDArray[np.float64]
Plain: TypeAlias = Vanilla | Digital | Cash

# A very heavy lower tail widens the grid on both sides, and exp(x) must not overflow.
LARGEST_LOG = 200.0


@attrs.frozen(kw_only=True)
class Date:
    time: float
    monitored: bool = False
    exercisable: bool = False


def dates_of(contract: Plain) -> list[Date]:
    """Today, every date of the contract and its maturity, each once and in order."""
    maturity, barrier = contract.maturity, contract.barrier
    listed = [Date(time=time, exercisable=True) for time in (*contract.exercise_dates(), maturity)]
    listed += [Date(time=t, monitored=True) for t in (barrier.dates(maturity) if barrier else ())]
    dates = [Date(time=0.0)]
    for date in sorted(listed, key=lambda date: date.time):
        last = dates[-1]
        if date.time > last.time + SAME_TIME * maturity:
            dates.append(date)
        else:
            monitored = last.monitored or date.monitored
            exercisable = last.exercisable or date.exercisable
            dates[-1] = Date(time=last.time, monitored=monitored, exercisable=exercisable)
    return dates


@attrs.frozen
class _Value:
    """`level` has the shape (points, lines), or one that broadcasts to it."""

    level: Real
    slope: float = 0.0


class Induction:
    """Today's spot is on `node`, and the nodes are `step` apart."""

    def __init__(
        self, contract: Plain, spot: float, modes: Modes, points: int, node: int, step: float
    ) -> None:
        self._contract, self._spot, self._modes = contract, spot, modes
        self._points, self._node, self._step = points, node, step
        x = np.minimum(step * (np.arange(points) - node), LARGEST_LOG)
        self._shares = np.outer(spot * np.exp(x), modes.one)
        self._paid = -math.inf, math.inf
        if not isinstance(contract, Cash):
            strike = self._position(contract.strike)
            self._paid = (strike, math.inf) if contract.option == "call" else (-math.inf, strike)
        if isinstance(contract, Vanilla):
            sign = 1.0 if contract.option == "call" else -1.0
            self._payoff = _Value(-sign * contract.strike * modes.one, sign)
        else:
            self._payoff = _Value(contract.payout * modes.one)
        barrier = contract.barrier
        self._knock_in = barrier is not None and barrier.knock == "in"
        self._rebate = _Value((barrier.rebate if barrier else 0.0) * modes.one)
        self._corridor = (
            self._position(barrier.lower) if barrier and barrier.lower else -math.inf,
            self._position(barrier.upper) if barrier and barrier.upper else math.inf,
        )
        self._inside = Region.everywhere(points).within(*self._corridor).indicator()

    def figures(self, dates: Sequence[Date]) -> Real:
        """Price, delta, gamma and theta. `held` is the option, `waiting` a knock-in not yet hit."""
        held, waiting = _Value(0 * self._modes.one), self._rebate
        for index in range(len(dates) - 1, 0, -1):
            date, earlier = dates[index], dates[index - 1].time
            region = self._exercise(held, date, is_last=index == len(dates) - 1)
            if self._knock_in:
                waiting = self._knock(waiting, held, region) if date.monitored else waiting
                waiting = self._evolve(waiting, earlier, date.time)
            held = self._decide(held, region, barred=date.monitored and not self._knock_in)
            held = self._evolve(held, earlier, date.time)
        return self._today(held, waiting, dates[0])

    def _position(self, level: float) -> float:
        return self._node + math.log(level / self._spot) / self._step

    def _exercise(self, held: _Value, date: Date, is_last: bool) -> Region | None:
        if not date.exercisable:
            return None
        if is_last:
            return Region.everywhere(self._points).within(*self._paid)
        payoff = self._payoff
        gain = payoff.level - held.level + (payoff.slope - held.slope) * self._shares
        return Region.where_positive(gain).within(*self._paid)

    def _slope_after(self, held: _Value, region: Region | None) -> float:
        far_paid = region is not None and self._paid[1] == math.inf
        return max(held.slope, self._payoff.slope) if far_paid else held.slope

    def _decide(self, held: _Value, region: Region | None, barred: bool) -> _Value:
        """The option on a date: first a knock-out's barrier, then exercise."""
        if not barred and region is None:
            return held
        slope = self._slope_after(held, region)
        if not barred:
            assert region is not None
            taken = region.indicator()
            return self._blend(slope, (1 - taken, held), (taken, self._payoff))
        parts = [(self._inside, held), (1 - self._inside, self._rebate)]
        if region is not None:
            taken = region.within(*self._corridor).indicator()
            parts = [(self._inside - taken, held), parts[1], (taken, self._payoff)]
        return self._blend(slope if self._corridor[1] == math.inf else 0.0, *parts)

    def _knock(self, waiting: _Value, held: _Value, region: Region | None) -> _Value:
        """A knock-in on a date: beyond a barrier it is the option, which may be used at once."""
        parts = [(self._inside, waiting), (1 - self._inside, held)]
        if region is not None:
            taken = region.indicator() - region.within(*self._corridor).indicator()
            parts = [parts[0], (1 - self._inside - taken, held), (taken, self._payoff)]
        far_inside = self._corridor[1] == math.inf
        return self._blend(waiting.slope if far_inside else self._slope_after(held, region), *parts)

    def _blend(self, slope: float, *parts: tuple[Real, _Value]) -> _Value:
        """The sum of values times weights that add up to 1, with this slope taken out."""
        level = np.zeros_like(self._shares)
        for weight, value in parts:
            level += weight * value.level
            if value.slope != slope:
                level += (value.slope - slope) * weight * self._shares
        return _Value(level, slope)

    def _evolve(self, value: _Value, start: float, end: float) -> _Value:
        level = self._modes.evolve(np.broadcast_to(value.level, self._shares.shape), start, end)
        return _Value(level, value.slope * self._modes.carry(start, end))

    def _today(self, held: _Value, waiting: _Value, today: Date) -> Real:
        contract, spot = self._contract, self._spot
        hit = today.monitored and not self._corridor[0] < self._node < self._corridor[1]
        if hit and not self._knock_in:
            assert contract.barrier is not None
            return np.array([contract.barrier.rebate, 0.0, 0.0, 0.0])
        is_held = hit or not self._knock_in
        value = held if is_held else waiting
        level, slope, bend, theta = self._modes.read(value.level, self._node)
        price = level + value.slope * spot
        payoff = float(contract.value(np.array(spot)))
        if is_held and today.exercisable and payoff > max(price, 0):
            return np.array([payoff, self._payoff.slope, 0.0, 0.0])
        theta += value.slope * spot * self._modes.dividend_today
        return np.array([price, slope / spot + value.slope, (bend - slope) / spot**2, theta])
