"""The paper's schemes as jump steps."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from pidesplit import InputError, Leg, Offer, Refusal, TemperedStable
from pidesplit.numerics import Array, StepSetup
from pidesplit_paper import _schemes as schemes
from pidesplit_paper._line import Line, Map

_NOT_TEMPERED = Refusal("it needs a tempered stable leg")
_KEPT_MAPS = 256


class Operator:
    """`scheme(dt)` on each line, with dt times its activity. As in the paper, a compensator that
    can be integrated out is left to the diffusion as a `drift`."""

    def __init__(
        self, scheme: Callable[[float], Map], setup: StepSetup, drift: float, cost: float = 4
    ) -> None:
        self.drift, self.cost = drift, cost
        self._scheme, self._activity = scheme, setup.activity
        self._maps: dict[float, Map] = {}

    def advance(self, values: Array, dt: float) -> Array:
        result = values.copy()
        levels = np.broadcast_to(self._activity, values.shape[1:])
        for level in np.unique(levels[levels > 0]).tolist():
            if level * dt not in self._maps:
                if len(self._maps) >= _KEPT_MAPS:
                    self._maps.clear()
                self._maps[level * dt] = self._scheme(level * dt)
            result[:, levels == level] = self._maps[level * dt](values[:, levels == level])
        return result


def _offer(reason: str, warning: str | None = None, space: float = 2, time: float = 2) -> Offer:
    return Offer(0, reason, warning, space_order=space, time_order=time, uniform=True)


def _drift(leg: TemperedStable, alpha: float) -> float:
    """The compensator of the leg with this alpha. From 1 it cannot leave the integral."""
    if alpha >= 1:
        return 0.0
    log = math.log1p(-leg.sign / leg.decay)
    if alpha == 0:
        return leg.intensity * log
    return -schemes.jump_rate(leg.intensity, leg.decay, alpha) * math.expm1(alpha * log)


def _line(leg: TemperedStable, setup: StepSetup) -> Line:
    return Line(setup.grid.log_spots, leg.sign, setup.grid.absorbing)


def _at_integers(leg: Leg, setup: StepSetup, simpson: Simpson | None = None) -> Operator:
    """The schemes of the integers around the leg's alpha, blended. An integer is its own blend."""
    assert isinstance(leg, TemperedStable)
    line, rule = _line(leg, setup), simpson or Simpson()
    nodes = schemes.neighbours(leg.alpha, highest=int(leg.alpha > 0))
    weights = schemes.lagrange(nodes, leg.alpha)

    def scheme(alpha: int, dt: float) -> Map:
        if alpha < 0:
            return schemes.banded(line, leg.intensity, leg.decay, alpha, dt, setup.pade)
        if alpha == 0:
            return schemes.interpolated_power(line, leg.decay, leg.intensity * dt, setup.pade)
        if leg.decay >= rule.nu_star:
            raise ValueError(f"it needs a decay below nu* = {rule.nu_star:g}")
        terms = dt, setup.pade, rule.nu_star, rule.intervals
        return schemes.simpson(line, leg.intensity, leg.decay, *terms)

    return Operator(
        lambda dt: schemes.blend(weights, [scheme(alpha, dt) for alpha in nodes]),
        setup,
        drift=sum(w * _drift(leg, alpha) for w, alpha in zip(weights, nodes, strict=True)),
        cost=6 * len(nodes) + (1 in nodes) * 10 * rule.intervals,
    )


class Banded:
    """The paper's integer alpha < 0: one-sided differences and banded solves, in any Pade form."""

    name = "paper_banded"

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, TemperedStable):
            return _NOT_TEMPERED
        if leg.alpha >= 0 or leg.alpha != round(leg.alpha):
            return Refusal(f"it needs a negative integer alpha, not {leg.alpha:.12g}")
        return _offer("the paper's banded scheme")

    def prepare(self, leg: Leg, setup: StepSetup) -> Operator:
        return _at_integers(leg, setup)


class AlphaInterpolation:
    """The paper's real alpha: each step interpolated from the integers. It does not converge."""

    name = "paper_alpha_interpolation"

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, TemperedStable):
            return _NOT_TEMPERED
        if isinstance(exact := Banded().assess(leg), Offer):
            return exact
        how = "extrapolation" if leg.alpha > 1 else "interpolation"
        warning = f"it does not converge: the error of {how} in alpha stays on every grid"
        return _offer(f"the paper's {how} from integer alphas", warning, time=1)

    def prepare(self, leg: Leg, setup: StepSetup) -> Operator:
        return _at_integers(leg, setup)


class VgInterpolation:
    """The paper's alpha = 0: interpolation in m. It converges to another model.

    It is quadratic with Pade (1,1), and cubic with the higher forms, as the paper pairs them.
    """

    name = "paper_vg_interpolation"

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, TemperedStable):
            return _NOT_TEMPERED
        if leg.alpha != 0:
            return Refusal(f"it needs alpha = 0, not {leg.alpha:.12g}")
        warning = "it does not converge: as the time step falls it prices another model"
        return _offer("the paper's interpolation in m", warning, time=1)

    def prepare(self, leg: Leg, setup: StepSetup) -> Operator:
        return _at_integers(leg, setup)


@attrs.frozen
class Simpson:
    """The paper's alpha = 1: Simpson's rule over the decay rate, cut off. It does not converge.

    `nu_star` is the cut and `intervals` the paper's M. To try others, add an instance with a
    `name` of its own to a registry.
    """

    nu_star: float = 300.0
    intervals: int = 80
    name: str = "paper_simpson"

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.intervals, int) or self.intervals < 2 or self.intervals % 2:
            raise InputError("intervals", self.intervals, "must be an even number, at least 2")

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, TemperedStable):
            return _NOT_TEMPERED
        if leg.alpha != 1 or not leg.decay < self.nu_star:
            needs = f"it needs alpha = 1 and a decay below {self.nu_star:g}"
            return Refusal(f"{needs}, not {leg.alpha:.12g} and {leg.decay:g}")
        warning = f"it does not converge: it drops a variance of {leg.intensity / self.nu_star:.2g}"
        return _offer(f"the paper's Simpson rule, M = {self.intervals}", warning, time=1)

    def prepare(self, leg: Leg, setup: StepSetup) -> Operator:
        return _at_integers(leg, setup, self)


class FftEuler:
    """The paper's baseline for alpha < 0: a Toeplitz product by FFT, and explicit Euler."""

    name = "paper_fft_euler"

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, TemperedStable):
            return _NOT_TEMPERED
        if leg.alpha >= 0:
            return Refusal(f"it needs finitely many jumps, so alpha < 0, not {leg.alpha:.12g}")
        slow = f"it hardly converges: its order in space is {-leg.alpha:g}"
        warning = slow if leg.alpha > -1 else None
        return _offer("the paper's FFT baseline", warning, space=min(-leg.alpha, 1), time=1)

    def prepare(self, leg: Leg, setup: StepSetup) -> Operator:
        assert isinstance(leg, TemperedStable)
        line, terms = _line(leg, setup), (leg.intensity, leg.decay, leg.alpha)
        rate, drift = schemes.jump_rate(*terms), _drift(leg, leg.alpha)
        integral = line.closed(schemes.toeplitz_integral(line, *terms), rate, rate - drift)
        return Operator(lambda dt: lambda u: u + dt * (integral(u) - rate * u), setup, drift)
