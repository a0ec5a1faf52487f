"""How far the spot axis must reach."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pidesplit._inputs.callables import evaluate
from pidesplit._inputs.errors import InputError
from pidesplit.contracts import Cash, Contract, Digital, Vanilla
from pidesplit.engine._request import Request
from pidesplit.engine.plan._distribution import Distribution
from pidesplit.engine.plan._frame import Frame
from pidesplit.engine.plan._periods import Period
from pidesplit.model._leverage import LeverageFunction
from pidesplit.numerics import Array

_DISTANCES = np.geomspace(2e-3, 60, 200)


class Domain(NamedTuple):
    """Cutting the axis at these distances in log spot from the forward costs at most `error`."""

    below: float
    above: float
    error: float

    def ends(
        self, request: Request, periods: Sequence[Period], frame: Frame
    ) -> tuple[float, float]:
        """The lowest and highest node."""
        least, most = _carry_range(periods, frame.velocities)
        low = min(request.spots) * frame.growth(0) * math.exp(least - self.below)
        high = max(request.spots) * frame.growth(0) * math.exp(most + self.above)
        paid = sum(
            dividend.amount * frame.growth(dividend.time)
            for dividend in request.market.cash_dividends
            if dividend.time <= request.contract.maturity
        )
        # Well below a dividend the spot is wiped out, and the value is flat.
        return max(low - paid * math.exp(most - least), min(low, 1e-2 * (paid or low))), high


def leverage_at(leverage: LeverageFunction, time: float, spots: Array) -> Array:
    values = evaluate("model.diffusion.leverage", functools.partial(leverage, time), spots)
    if values.min() < 0:
        field = f"model.diffusion.leverage({time:g}, {spots[values.argmin()]:g})"
        raise InputError(field, float(values.min()), "must be at least 0")
    return values


def leverage_over(request: Request, periods: Sequence[Period], spots: Array) -> float:
    """The root mean square over time of the largest leverage among `spots`."""
    leverage = request.model.diffusion.leverage
    if leverage is None:
        return 1.0
    total = 0.0
    for period in periods:
        count = math.ceil(8 * period.length / periods[-1].end)
        for time in period.start + period.length * (np.arange(count) + 0.5) / count:
            total += period.length / count * leverage_at(leverage, time, spots).max() ** 2
    return math.sqrt(total / periods[-1].end)


def _carry_range(periods: Sequence[Period], velocities: Sequence[float]) -> tuple[float, float]:
    """The least and greatest log drift of the forward against a frame, over the life."""
    moves = (
        period.length * (period.rate - period.dividend - velocity)
        for period, velocity in zip(periods, velocities, strict=True)
    )
    path = list(accumulate(moves, initial=0.0))
    return min(path), max(path)


def domain_of(
    request: Request, periods: Sequence[Period], distribution: Distribution, allowed: float
) -> Domain:
    """Beyond the grid the value is taken to be linear in S. The price errs by at most the chance
    of getting there times how far from linear the value is there."""
    domain = _reach(request, periods, distribution, allowed)
    if request.model.diffusion.leverage is not None:
        # Size again for the largest leverage within reach. One that grows without bound towards
        # S = 0 is capped where the martingale bound alone sets the domain.
        today = leverage_over(request, periods, np.array(request.spots))
        cap = 3 * max(today, 1) / min(distribution.spread, 1)
        for _ in range(2):
            low, high = min(request.spots), max(request.spots)
            spots = np.geomspace(low * math.exp(-domain.below), high * math.exp(domain.above), 64)
            largest = min(leverage_over(request, periods, spots), cap)
            widest = Distribution(periods, request.model.diffusion.factors(), largest)
            domain = _reach(request, periods, widest, allowed)
    return domain


def _reach(
    request: Request, periods: Sequence[Period], distribution: Distribution, allowed: float
) -> Domain:
    carries = _carry_range(periods, [0.0] * len(periods))
    discount = math.exp(-sum(min(period.rate, 0) * period.length for period in periods))
    distances, error = [], 0.0
    for side, spot, carry in (-1, min(request.spots), carries[1]), (1, max(request.spots), 0.0):
        powers, moments = distribution.tails(side)
        chance = np.exp((moments[:, None] - np.outer(powers, _DISTANCES)).min(axis=0))
        # A wild payoff is not called at spots that no path reaches.
        reached = _DISTANCES[: max(int((chance > 1e-40).sum()), 1) + 1]
        ends = spot * np.exp(side * reached + carry)
        errors = discount * chance[: reached.size] * _bend_at(request.contract, ends, side)
        too_near = np.flatnonzero(errors > allowed)
        index = min(too_near[-1] + 1, reached.size - 1) if too_near.size else 0
        distances.append(max(reached[index], 3 * min(distribution.spread, 1)))
        error += errors[index]
    return Domain(distances[0], distances[1], error)


def _bend_at(contract: Contract, spots: Array, side: int) -> Array:
    """A bound on the value's distance from a line, at and beyond each spot."""
    barrier = contract.barrier
    levels = [level for level in (barrier.lower, barrier.upper) if level] if barrier else []
    size = barrier.rebate if barrier else 0.0
    if type(contract) is Vanilla or type(contract) is Digital:
        levels.append(contract.strike)
    if type(contract) is Vanilla:
        size += max(levels)
    elif type(contract) is Digital or type(contract) is Cash:
        size += contract.payout
    else:
        low, middle, high = (contract.value(spots * ratio) for ratio in (0.5, 1, 2))
        near = np.abs(middle[np.abs(np.log(spots / spots[0])) < 2]).max()
        return size + near + np.abs(2 * low - 3 * middle + high)
    # The spot is a martingale, so from far below it gets back with probability at most S / level.
    return size * np.minimum(spots / min(levels), 1) if side < 0 and levels else size + 0 * spots
