"""From an FX tenor's at-the-money volatility, risk reversals and butterflies to strikes."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TypeAlias

import attrs
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq, fsolve
from scipy.special import ndtr, ndtri

from pidesplit.jobs._calibration import Calibration

# (log(strike / forward), volatility)
_Pillar: TypeAlias = tuple[float, float]


@attrs.frozen(kw_only=True)
class Tenor:
    """Strikes are held as k = log(strike / forward). A sign is 1 for a call and -1 for a put.

    With s = sigma sqrt(T), a delta is sign N(sign (s/2 - k/s)); or net of the premium, sign e^k
    N(sign (-s/2 - k/s)). A spot delta is that times the foreign discount factor.
    """

    conventions: Calibration
    maturity: float
    log_spot: float
    foreign_discount: float

    def pillars(self, atm: float, wings: Mapping[float, tuple[float, float]]) -> list[_Pillar]:
        """`wings` has the (risk reversal, butterfly) at each delta. A `ValueError` says why there
        is no such smile."""
        reversals, butterflies = np.reshape([*wings.values()], (-1, 2)).T

        def pillars(butterflies: list[float]) -> list[_Pillar]:
            found = [(self._atm_strike(atm), atm)]
            for delta, reversal, butterfly in zip(wings, reversals, butterflies, strict=True):
                for sign in -1, 1:
                    volatility = atm + butterfly + sign * reversal / 2
                    found.append((self._strike(sign, delta, volatility), volatility))
            return sorted(found)

        if self.conventions.butterfly == "smile" or not wings:
            return pillars(list(butterflies))

        # A broker's strangle has both its strikes, and its price, at the one volatility atm + fly.
        strangles = [
            [(sign, self._strike(sign, delta, atm + fly), atm + fly) for sign in (-1, 1)]
            for delta, fly in zip(wings, butterflies, strict=True)
        ]

        def misses(trial: list[float]) -> list[float]:
            smile = self._smile(pillars(trial))
            return [
                sum(
                    self._price(sign, k, smile(k)) - self._price(sign, k, flat)
                    for sign, k, flat in legs
                )
                for legs in strangles
            ]

        found, details, *_ = fsolve(misses, butterflies, xtol=1e-11, full_output=True)
        if not np.abs(details["fvec"]).max() < 1e-10:
            raise ValueError("no smile gives its strangles their prices")
        return pillars(found)

    def _atm_strike(self, volatility: float) -> float:
        if self.conventions.atm == "delta_neutral":
            return (
                (-1 if self.conventions.premium_adjusted else 1) * volatility**2 * self.maturity / 2
            )
        return self.log_spot if self.conventions.atm == "spot" else 0.0

    @property
    def _scale(self) -> float:
        last = self.conventions.forward_delta_after
        is_late = last is not None and self.maturity > last + 1e-9
        return 1.0 if is_late or self.conventions.delta == "forward" else self.foreign_discount

    def _delta(self, sign: int, k: float, volatility: float) -> float:
        """Its size."""
        s = volatility * math.sqrt(self.maturity)
        if self.conventions.premium_adjusted:
            return self._scale * math.exp(k) * float(ndtr(-sign * (s / 2 + k / s)))
        return self._scale * float(ndtr(sign * (s / 2 - k / s)))

    def _strike(self, sign: int, delta: float, volatility: float) -> float:
        if not volatility > 0:
            raise ValueError(f"its {100 * delta:g}-delta volatility is not above 0")
        s = volatility * math.sqrt(self.maturity)
        plain = s * (s / 2 - sign * float(ndtri(min(delta / self._scale, 1))))
        low = plain - 10 * s - 5
        if self.conventions.premium_adjusted and sign > 0:
            # A call's delta rises and then falls with the strike. The market means the far side.
            peak = brentq(
                lambda d: s * ndtr(d) - math.exp(-d * d / 2) / math.sqrt(2 * math.pi), -s - 1, 40
            )
            low = -s * (peak + s / 2)
        if not math.isfinite(plain) or (sign > 0 and self._delta(sign, low, volatility) < delta):
            raise ValueError(f"no strike has a delta of {delta:g} under these conventions")
        if not self.conventions.premium_adjusted:
            return plain
        return float(
            brentq(lambda k: self._delta(sign, k, volatility) - delta, low, plain, xtol=1e-14)
        )

    def _price(self, sign: int, k: float, volatility: float) -> float:
        s = max(volatility, 1e-6) * math.sqrt(self.maturity)
        return sign * float(
            ndtr(sign * (s / 2 - k / s)) - math.exp(k) * ndtr(-sign * (s / 2 + k / s))
        )

    def _smile(self, pillars: list[_Pillar]) -> Callable[[float], float]:
        """Through three pillars, a parabola in the call's delta. Through more, a natural cubic
        spline in k that goes on in straight lines."""
        places, volatilities = np.transpose(pillars)
        if len(pillars) > 3:
            spline = CubicSpline(places, volatilities, bc_type="natural")

            def along(k: float) -> float:
                end = min(max(k, places[0]), places[-1])
                return float(spline(end) + (k - end) * spline(end, 1))

            return along
        deltas = [self._delta(1, *pillar) for pillar in pillars]
        parabola = np.polynomial.Polynomial.fit(deltas, volatilities, 2)
        ends = volatilities.min() / 5, 5 * volatilities.max()
        return lambda k: float(
            brentq(lambda x: parabola(self._delta(1, k, x)) - x, *ends, xtol=1e-14)
        )
