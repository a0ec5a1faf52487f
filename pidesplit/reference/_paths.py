"""A batch of simulated paths, each with its chance of not having hit the barrier."""

from __future__ import annotations

from functools import partial
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from pidesplit._inputs.callables import evaluate
from pidesplit.model import Diffusion, Leg
from pidesplit.reference._bridge import Corridor
from pidesplit.reference._schedule import Step
from pidesplit.reference._variance_paths import VarianceStep, step_variance

Real: TypeAlias = NDArray[np.float64]
Selection: TypeAlias = NDArray[np.intp] | slice

EVERY_PATH = slice(None)
# Stands for a spot that a dividend has wiped out, and keeps its logarithm finite.
RUINED = 1e-200


@attrs.frozen(kw_only=True)
class _Diffusive:
    """A step's change of x without the jumps, its quadratic variation, and d log(that) / dx."""

    move: Real
    variance: Real
    skew: Real


class Paths:
    """Each array has one entry for each path.

    `x` is log(S / today's spot). Given the points drawn so far, `survival` is the chance of no hit
    and `touch_value` is today's value of 1 paid at the hit.
    """

    def __init__(
        self,
        diffusion: Diffusion,
        spot: float,
        corridor: Corridor,
        count: int,
        random: np.random.Generator,
    ) -> None:
        self._diffusion = diffusion
        self._spot = spot
        self._corridor = corridor
        self._random = random
        self._variances = {factor: np.full(count, factor.start) for factor in diffusion.factors()}
        self.x = np.zeros(count)
        self.survival = np.ones(count)
        self.touch_value = np.zeros(count)

    def spots(self) -> Real:
        return self._spot * np.exp(self.x)

    def check_barrier(self, discount: float) -> None:
        self._survive(EVERY_PATH, self._corridor.contains(self.x).astype(float), discount)

    def advance(self, step: Step) -> None:
        clocks = {}
        for factor, variance in self._variances.items():
            clocks[factor.clock] = step_variance(factor, variance, step.length, self._random)
            self._variances[factor] = clocks[factor.clock].end
        diffusive = self._diffuse(step, clocks)
        move = diffusive.move.copy()
        expected_jumps = np.empty((len(step.sources), self.x.size))
        for row, source in zip(expected_jumps, step.sources, strict=True):
            business_time = _business_time(source.leg, step.length, clocks)
            row[:] = source.rate * business_time
            move -= source.compensator * business_time

        if step.monitored_throughout:
            self._move_from_jump_to_jump(step, attrs.evolve(diffusive, move=move), expected_jumps)
        else:
            self.x += move
            self._add_jumps(step, expected_jumps)
        if step.cash_dividend:
            self.x = np.log(np.maximum(np.exp(self.x) - step.cash_dividend / self._spot, RUINED))
        if step.monitored_at_end:
            self.check_barrier(float(_discount(step, np.ones(()))))

    def _diffuse(self, step: Step, clocks: dict[str, VarianceStep]) -> _Diffusive:
        period, count = step.period, self.x.size
        volatility: Real | float = period.volatility
        if self._diffusion.leverage is not None:
            leverage = partial(self._diffusion.leverage, step.start + step.length / 2)
            volatility = volatility * evaluate("model.diffusion.leverage", leverage, self.spots())
        total = np.full(count, 0.0 if clocks else step.length)
        independent, noise, covariation = total.copy(), np.zeros(count), np.zeros(count)
        for factor in self._variances:
            clock = clocks[factor.clock]
            total += clock.integral
            independent += (1 - factor.rho**2) * clock.integral
            noise += factor.rho * clock.noise
            covariation += factor.rho * factor.sigma_v * clock.integral
        noise += np.sqrt(independent) * self._random.standard_normal(count)
        variance = volatility**2 * total
        carry = (period.rate - period.dividend) * step.length
        return _Diffusive(
            move=carry - variance / 2 + volatility * noise,
            variance=variance,
            skew=step.length * covariation / np.maximum(volatility * total**2, 1e-100),
        )

    def _add_jumps(self, step: Step, expected_jumps: Real) -> None:
        for source, expected in zip(step.sources, expected_jumps, strict=True):
            to_come = self._random.poisson(expected)
            jumping = np.flatnonzero(to_come)
            while jumping.size:
                self.x[jumping] += source.draw(self._random, jumping.size)
                to_come[jumping] -= 1
                jumping = jumping[to_come[jumping] > 0]

    def _move_from_jump_to_jump(
        self, step: Step, diffusive: _Diffusive, expected_jumps: Real
    ) -> None:
        """Places each jump at its own time, with a Brownian bridge between one and the next.

        Time is a fraction of the step; `move` is what the diffusion has still to cover.
        """
        random, corridor = self._random, self._corridor
        move, variance, skew = diffusive.move, diffusive.variance, diffusive.skew
        thresholds = np.cumsum(expected_jumps, axis=0)
        rate = expected_jumps.sum(axis=0)
        active, now = np.arange(self.x.size), np.zeros(self.x.size)
        while active.size:
            left = 1 - now
            budget = random.standard_exponential(active.size)
            jumps = np.flatnonzero(budget < rate * left)
            wait, covered = left.copy(), move.copy()
            wait[jumps] = budget[jumps] / rate[jumps]
            share = np.minimum(wait[jumps] / left[jumps], 1)
            scatter = np.sqrt(variance[jumps] * wait[jumps] * (1 - share))
            covered[jumps] = share * move[jumps] + scatter * random.standard_normal(jumps.size)

            start = self.x[active]
            met = variance * wait
            if self._variances:
                met = corridor.variance_on_the_way(start + covered / 2, met, skew)
            chance = corridor.survival(start, start + covered, met)
            self._survive(active, chance, _discount(step, now + wait / 2))
            self.x[active] = start + covered

            active, now, move = active[jumps], (now + wait)[jumps], (move - covered)[jumps]
            rate, variance, skew = rate[jumps], variance[jumps], skew[jumps]
            chosen = (thresholds[:-1, active] < rate * random.random(active.size)).sum(axis=0)
            for index, source in enumerate(step.sources):
                jumping = active[chosen == index]
                self.x[jumping] += source.draw(random, jumping.size)
            inside = corridor.contains(self.x[active])
            self._survive(active, inside.astype(float), _discount(step, now))

    def _survive(self, paths: Selection, chance: Real, discount: Real | float) -> None:
        self.touch_value[paths] += self.survival[paths] * (1 - chance) * discount
        self.survival[paths] *= chance


def _business_time(leg: Leg, length: float, clocks: dict[str, VarianceStep]) -> Real | float:
    if leg.clock is None:
        return length
    clock = clocks[leg.clock]
    return clock.integral if leg.activity == "linear" else clock.root_integral


def _discount(step: Step, fraction: Real) -> Real:
    return step.discount * np.exp(-step.period.rate * step.length * fraction)
