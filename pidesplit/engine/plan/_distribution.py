"""Rough measures of the log return's distribution, which size the grid. They give no price."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from pidesplit._inputs.errors import InputError
from pidesplit.engine.plan._periods import Period
from pidesplit.model import Leg, VarianceFactor
from pidesplit.numerics import Array, ComplexArray

# A path with no randomness still needs a length scale.
_LEAST_SPREAD = 1e-4
_FREQUENCIES = np.geomspace(0.05, 5e4, 49)
_MOMENTS = np.geomspace(2e-4, 1, 40)
_NEAR_EDGE = np.array([0.93, 0.97, 0.99, 0.999])


class Distribution:
    """The log of spot over forward at maturity, with the diffusion scaled by `leverage`.

    Attributes:
        spread: about its standard deviation.
        diffusive_variance: the diffusion's part of the variance.
        points: z = 1/2 + ik, at frequencies k from well below to well above 1 / spread.
        decay: about -log |E exp(z X)| at the points, less its value at k = 0.
        psi: the whole exponent at the points over the life, with each variance at its mean.
    """

    def __init__(
        self, periods: Sequence[Period], factors: Sequence[VarianceFactor], leverage: float
    ) -> None:
        self._periods, self._factors, self._leverage = periods, factors, leverage
        self.maturity = periods[-1].end
        self._levels = {factor.clock: mean_variance(factor, self.maturity) for factor in factors}
        centre = self._exponents(np.array([0.5 + 0j]))
        variance = -8 * self._at_mean(centre)[0].real
        if not variance < 1e6:
            raise InputError("model", variance, "the variance of the log return must be below 1e6")
        levels = sum(self._levels.values()) if factors else 1.0
        self.diffusive_variance = levels * sum(
            p.length * (p.volatility * leverage) ** 2 for p in periods
        )
        self.spread = math.sqrt(max(variance, _LEAST_SPREAD**2))
        self.points = (0.5 + 1j * _FREQUENCIES / max(self.spread, 1e-3)).astype(complex)
        exponents = self._exponents(self.points)
        self.psi = self._at_mean(exponents)
        self.decay = -(exponents[None] - centre[None]).real
        for factor in factors:
            rate = (exponents[factor.clock] - centre[factor.clock]).real / self.maturity
            self.decay -= _log_laplace(factor, rate, factor.kappa, self.maturity)

    def activity(self, leg: Leg) -> float:
        """The leg's usual activity."""
        level = 1.0 if leg.clock is None else self._levels[leg.clock]
        return level if leg.activity == "linear" else math.sqrt(level)

    def frequency(self, decay: float) -> float:
        """Where the transform has fallen for good by exp(-decay); the highest point if never."""
        return math.exp(np.interp(math.log(decay), *self._lasting_decay))

    def blur(self, times: Array) -> Array:
        """About the length in log spot over which a jump in the value is spread after each time."""
        logs = np.interp(np.log(2 * self.maturity / times), *self._lasting_decay)
        return np.exp(-logs)

    @functools.cached_property
    def _lasting_decay(self) -> tuple[Array, Array]:
        """The logarithms of the least decay from each frequency up, and of the frequency."""
        lasting = np.maximum(np.minimum.accumulate(self.decay[::-1])[::-1], 1e-300)
        return np.log(lasting), np.log(self.points.imag)

    def tails(self, side: int) -> tuple[Array, Array]:
        """Chernoff's bound: the path ever passes side x L with probability at most
        exp(moment - power L), for each pair of the (powers, moments) returned."""
        strips = [leg.strip()[side > 0] for period in self._periods for leg in period.legs.values()]
        first = max(side, 0)
        room = min([360 / min(self.spread, 1), *(abs(edge) - first for edge in strips)])
        powers = first + room * np.concatenate((0.85 * _MOMENTS, _NEAR_EDGE))
        with np.errstate(all="ignore"):
            exponents = self._exponents((side * powers).astype(complex), bound=True)
            moments = exponents[None].real
            volatility = max(period.volatility for period in self._periods) * self._leverage
            for factor in self._factors:
                pull = factor.kappa - factor.rho * volatility * factor.sigma_v * side * powers
                rate = exponents[factor.clock].real / self.maturity
                moments = moments + _log_laplace(factor, rate, pull, self.maturity)
        moments = np.where(np.isfinite(moments), np.maximum(moments, 0), np.inf)
        return np.append(powers, first), np.append(moments, 0.0)

    def _exponents(self, z: ComplexArray, bound: bool = False) -> dict[str | None, ComplexArray]:
        """The exponent over the life: its constant part, and its factor on each variance.

        sqrt(V) becomes V / s, where s^2 is the mean variance; or, as a bound, (V / s + s) / 2.
        """
        totals = {clock: np.zeros_like(z) for clock in (None, *self._levels)}
        for period in self._periods:
            variance = period.length * (period.volatility * self._leverage) ** 2
            for clock in self._levels or (None,):
                totals[clock] += variance / 2 * z * (z - 1)
            for leg in period.legs.values():
                psi = period.length * leg.compensated(z)
                if leg.clock is not None and leg.activity == "sqrt":
                    root = math.sqrt(self._levels[leg.clock])
                    totals[None] += psi * root / 2 if bound else 0
                    psi = psi / (2 * root if bound else root)
                totals[leg.clock] += psi
        return totals

    def _at_mean(self, exponents: dict[str | None, ComplexArray]) -> ComplexArray:
        return sum((exponents[key] * level for key, level in self._levels.items()), exponents[None])


def memory(factor: VarianceFactor, time: float) -> float:
    """(1 - exp(-kappa t)) / kappa: for how long the starting variance counts."""
    return -math.expm1(-factor.kappa * time) / factor.kappa if factor.kappa else time


def mean_variance(factor: VarianceFactor, time: float) -> float:
    return max(factor.mean + (factor.start - factor.mean) * memory(factor, time) / time, 1e-10)


def _log_laplace(factor: VarianceFactor, rate: Array, pull: Array | float, time: float) -> Array:
    """log E exp(rate x integral of V), at mean reversion `pull`. Infinite where it explodes."""
    variance = max(factor.sigma_v, 1e-3) ** 2
    root = np.sqrt(pull**2 - 2 * variance * rate + 1e-30 + 0j)
    growth = -np.expm1(-root * time) / (2 * root)
    scaled = 1 + (pull - root) * growth
    denominator = (scaled * np.exp(0.5j * root.imag * time)).real
    alive = (denominator > 0) & (np.abs(root.imag) * time < 2 * np.pi)
    log = np.log(np.where(alive, denominator, 1.0))
    level = 2 * factor.kappa * factor.mean / variance * ((pull - root.real) * time / 2 - log)
    return np.where(alive, level + factor.start * (2 * rate * growth / scaled).real, np.inf)
