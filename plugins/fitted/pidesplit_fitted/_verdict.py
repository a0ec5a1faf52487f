"""Whether a mixture of exponentials can stand for a leg: before the fit, and after it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pidesplit import ExponentialMixture, Leg, Merton, TemperedStable
from pidesplit.numerics import Accuracy, Exponentials

_FREQUENCIES = np.geomspace(0.7, 2e4, 20)
_PROBES = 0.5 + 1j * _FREQUENCIES
_GAPS = -np.diff(_FREQUENCIES**-2)
_NARROWING = _GAPS[1:] / _GAPS[:-1]
# The probes forgive this much, relative to the exponent: a leg that nearly fits gets its try.
_SLACK = 1e-5
# Places in each gap between the accuracy's points. They are uneven, so no period divides them all.
_BETWEEN = np.sort(np.arange(1, 6) * (math.sqrt(5) - 1) / 2 % 1)


def could_fit(leg: Leg) -> bool:
    """A necessary condition, at the cost of one call of the exponent.

    For one exponential, -Re psi(1/2 + ik) = A - B / (b^2 + k^2) with B >= 0. So for any mixture
    it falls with 1 / k^2, and is convex in it. Jumps of a typical size break that.
    """
    if isinstance(leg, Merton):
        return False
    if isinstance(leg, TemperedStable):
        return bool(leg.alpha >= -1)
    if isinstance(leg, ExponentialMixture):
        return min(leg.weights) >= 0
    decay = -leg.compensated(_PROBES).real
    rises, slack = decay[1:] - decay[:-1], _SLACK * decay[1:]
    least = np.maximum(rises[:-1] * _NARROWING, 0)
    return bool((rises[1:] + slack[1:] >= least).all())


def residual(leg: Leg, sides: Sequence[Exponentials], accuracy: Accuracy) -> float:
    """`accuracy.error` of the fit: the worse of that at its points and that between them, where
    an exponent that oscillates could hide."""
    k, weights = accuracy.points.imag, accuracy.weights
    between = k[:-1] + _BETWEEN[:, None] * np.diff(k)
    z = np.concatenate((accuracy.points, 0.5 + 1j * between.ravel()))
    misses = np.abs(leg.compensated(z) - sum(side.compensated(z) for side in sides))
    if not np.isfinite(misses).all():
        return math.inf
    worst = misses[k.size :].reshape(between.shape).max(axis=0)
    return float(max(misses[: k.size] @ weights, worst @ (weights[:-1] + weights[1:]) / 2))
