"""Finitely many jumps, as a short convolution on an even lattice in log spot."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import fft, special

from pidesplit.numerics._arrays import Array, ComplexArray
from pidesplit.numerics._setup import Accuracy

if TYPE_CHECKING:
    from pidesplit.model import Leg

# The B-splines' order: each covers this many cells of the lattice.
ORDER = 8
_SPACINGS = 0.25 * 2 ** (-np.arange(44) / 4)
_SIZES = 256, 2048, 16_384
# Weights below this share of the intensity are rounding.
_NOISE = 1e-13
# Frequencies at which a leg of finite activity has reached its limit, the last for its drift.
_HIGH = 1j * np.append(np.geomspace(1e5, 1e7, 16), 1e12)
# The window falls around this share of the lattice's highest frequency, over the second.
_CUTOFF, _FALL = 0.6, 0.05
# Shares of the allowed error: for the splines and the tails, for all of the lattice, for a solve.
_SPLINE_SHARE, _TAIL_SHARE, _WHOLE_SHARE, _SOLVE_SHARE = 0.15, 0.15, 0.5, 0.4


class Lattice(NamedTuple):
    """psi(z) = drift z - intensity + b(z)^2 sum_m weights[m] exp(z (first + m) spacing), where b is
    the transform of a B-spline. A solve may miss its change by the share `slack`."""

    spacing: float
    first: int
    weights: Array
    intensity: float
    drift: float
    slack: float

    def arrivals(self, z: ComplexArray) -> ComplexArray:
        """The last term of psi."""
        places = (self.first + np.arange(self.weights.size)) * self.spacing
        half = z * self.spacing / 2
        return (np.sinh(half) / half) ** (2 * ORDER) * (np.exp(z[:, None] * places) @ self.weights)


def lattice_of(leg: Leg, accuracy: Accuracy, most: float) -> Lattice | None:
    """The coarsest that meets `accuracy`; None if none does, or the intensity passes `most`."""
    z = accuracy.points
    with np.errstate(all="ignore"):
        found = leg.compensated(np.concatenate((_HIGH, z)))
        high, psi = found[: _HIGH.size], found[_HIGH.size :]
        drift = high[-1].imag / _HIGH[-1].imag
        intensity = _least_intensity(high[:-1] - drift * _HIGH[:-1])
    if not 0 < intensity <= most or -high[-1].real > 2.1 * intensity:
        return None

    # What the window cuts off, and what the splines fold onto other frequencies.
    shares = np.minimum(_SPACINGS[:, None] * (z.imag / np.pi), 1.0)
    folded = np.square(np.square(np.square(shares / (2 - shares))))
    arrivals = psi - drift * z + intensity
    costs = np.abs(arrivals) * accuracy.weights
    misses = np.minimum(special.ndtr((shares - _CUTOFF) / _FALL) + 2 * folded, 1.0) @ costs
    if misses[-1] > _SPLINE_SHARE:
        return None
    spacing = float(_SPACINGS[(misses <= _SPLINE_SHARE).argmax()])
    least = _TAIL_SHARE / max(accuracy.error(z), 1 / intensity)
    slack = min(_SOLVE_SHARE / max(accuracy.error(psi * arrivals / intensity), 1.0), 1e-5)
    for size in _SIZES:
        if lattice := _trimmed(leg, drift, intensity, spacing, size, least, slack):
            fitted = lattice.arrivals(z) + lattice.drift * z - lattice.intensity
            fits = accuracy.error(fitted - psi) <= _WHOLE_SHARE
            if fits and lattice.intensity <= 2 * most:
                return lattice
    return None


def _least_intensity(steady: ComplexArray) -> float:
    """`steady` is the exponent less its drift at high frequency. For jumps of a fixed size it never
    settles at minus the intensity, but circles around it."""
    return max(float((-steady.real).min()), _radius(steady))


def _radius(steady: ComplexArray) -> float:
    """The least r with |steady + r| <= r."""
    clear = steady[steady.real < 1e-4 * steady.real.min()]
    return float((np.abs(clear) ** 2 / (-2 * clear.real)).max(initial=0.0))


def _trimmed(
    leg: Leg, drift: float, intensity: float, spacing: float, size: int, least: float, slack: float
) -> Lattice | None:
    """From a transform of this `size`, without the weights below `least` at the two ends. None if
    they reach round it. The intensity and the drift are then set to keep psi(0) = psi(1) = 0."""
    shares = np.arange(size // 2 + 1) / (size // 2)
    z = shares * (1j * np.pi / spacing)
    steady = leg.compensated(z) - drift * z
    # Jumps of size 0 are added until the arrivals never outweigh the intensity, as a solve needs.
    arrivals = steady + max(intensity, _radius(steady) * (1 - 1e-6))
    window = special.ndtr((_CUTOFF - shares) / _FALL) / np.sinc(shares / 2) ** (2 * ORDER)
    weights = np.roll(fft.irfft((window * arrivals).conj(), size), size // 2)
    sizes, places = np.abs(weights), (np.arange(size) - size // 2) * spacing
    kept = np.flatnonzero(sizes > np.maximum(least * np.exp(-places.clip(0)), _NOISE * intensity))
    if not kept.size or kept[0] < size // 16 or kept[-1] > size - size // 16:
        return None
    weights, first = weights[kept[0] : kept[-1] + 1], int(kept[0]) - size // 2
    lattice = Lattice(spacing, first, weights, math.fsum(weights), 0.0, slack)
    growth = float(lattice.arrivals(np.ones(1, complex))[0].real)
    return lattice._replace(drift=lattice.intensity - growth)
