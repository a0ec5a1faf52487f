"""Prices with European exercise by simulation."""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from pidesplit._inputs.errors import InputError
from pidesplit._inputs.fields import Bounds, whole_number
from pidesplit.contracts import Barrier, Contract
from pidesplit.model import Market, Model
from pidesplit.reference._bridge import Corridor
from pidesplit.reference._paths import Paths
from pidesplit.reference._schedule import Schedule, schedule_for

# Small enough for a step's arrays to stay in cache.
BATCH = 16_384
MAX_JUMPS_PER_PATH = 1e5


@attrs.frozen(kw_only=True)
class MonteCarloPrice:
    """`standard_error` measures the sampling noise only, not the bias of the time step."""

    price: float
    standard_error: float


def monte_carlo_price(
    model: Model,
    contract: Contract,
    market: Market,
    *,
    paths: int = 100_000,
    steps: int = 100,
    seed: int = 0,
) -> MonteCarloPrice:
    """The mean discounted payoff of a contract with European exercise and any barrier.

    Legs must be Merton, or tempered stable with alpha <= 0, which covers Kou and variance gamma.
    No time step is longer than maturity / `steps`, and steps end on every date and knot. Under
    Black-Scholes without leverage only the discounting of a rebate depends on them. Leverage, and
    a continuous barrier under stochastic variance, have a bias of first order in the step.
    """
    if contract.exercise != "european":
        rule = "must be european for a Monte Carlo price"
        raise InputError("contract.exercise", contract.exercise, rule)
    paths = whole_number("paths", paths, Bounds(at_least=2))
    steps = whole_number("steps", steps, Bounds(at_least=1, at_most=1e6))
    whole_number("seed", seed, Bounds(at_least=0))
    schedule = schedule_for(model, contract, market, steps)
    jumps = sum(source.rate * step.length for step in schedule.steps for source in step.sources)
    if not jumps <= MAX_JUMPS_PER_PATH:
        rule = f"must make at most {MAX_JUMPS_PER_PATH:g} jumps a path to simulate, not {jumps:.3g}"
        raise InputError("model.jumps", model.jumps, rule)

    random = np.random.default_rng(int(seed))
    spot, barrier = max(market.spot - schedule.paid_today, 1e-12 * market.spot), contract.barrier
    corridor = _corridor(barrier, spot)
    if barrier and barrier.continuous and schedule.monitored_today:
        # A hit before today's dividend stands.
        hit = market.spot >= (barrier.upper or math.inf)
        corridor = Corridor(lower=corridor.lower, upper=min(corridor.upper, 0 if hit else math.inf))
    mean = squares = 0.0
    for done in range(0, paths, BATCH):
        count = min(BATCH, paths - done)
        batch = Paths(model.diffusion, spot, corridor, count, random)
        values = _present_values(batch, schedule, contract)
        # Pooling centred sums keeps a constant payoff's error at 0, where raw sums would cancel.
        gap = float(values.mean()) - mean
        squares += count * float(values.var()) + gap**2 * done * count / (done + count)
        mean += gap * count / (done + count)
    return MonteCarloPrice(price=mean, standard_error=math.sqrt(squares / (paths - 1) / paths))


def _corridor(barrier: Barrier | None, spot: float) -> Corridor:
    return Corridor(
        lower=math.log(barrier.lower / spot) if barrier and barrier.lower else -math.inf,
        upper=math.log(barrier.upper / spot) if barrier and barrier.upper else math.inf,
    )


def _present_values(batch: Paths, schedule: Schedule, contract: Contract) -> NDArray[np.float64]:
    if schedule.monitored_today:
        batch.check_barrier(discount=1.0)
    for step in schedule.steps:
        batch.advance(step)
    payoff, barrier = contract.value(batch.spots()), contract.barrier
    if barrier is None:
        return schedule.discount * payoff
    if barrier.knock == "out":
        return schedule.discount * batch.survival * payoff + barrier.rebate * batch.touch_value
    return schedule.discount * (payoff + batch.survival * (barrier.rebate - payoff))
