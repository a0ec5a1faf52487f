"""The integrals (1/pi) Re of M(z) exp(-z k) kernel(z) over z = 1/2 + iu, u > 0.

M may decay as slowly as it likes, or not at all. The range grows an octave at a time. On each
panel M is a plane wave times a polynomial, whose product integrates exactly (Filon's method), so
an octave costs the same however many oscillations it holds. The last octave is faded out
smoothly. That blurs the payoff over 1/u, which changes nothing once the density is smooth on that
scale around the strike.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import attrs
import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import special

from pidesplit.reference._affine import Complex
from pidesplit.reference._transform import Transform

Real: TypeAlias = NDArray[np.float64]
# From z, shape (n,), to the kernels of the price and its two derivatives, shape (3, n).
Kernels: TypeAlias = Callable[[Complex], Complex]

# Samples of M on a panel, and panels in all. A closed form is cheap enough for more of both.
SAMPLES_CLOSED_FORM, PANELS_CLOSED_FORM = 40, 6000
SAMPLES_PROJECTED, PANELS_PROJECTED = 16, 80
# The kernels and the fade are cheap, so they multiply M's interpolant on a finer rule.
FINE_SAMPLES = 96
MAX_OCTAVES = 40
EXTRA_OCTAVES_FOR_GREEKS = 4
# Each derivative costs a factor u, so it is held to a looser tolerance than the price.
GREEK_SLACK = np.array([1.0, 1e1, 1e3])
ROUND_OFF = 2e-15


@attrs.frozen(kw_only=True)
class Inversion:
    """The three integrals and the error of the first. One that did not settle is NaN."""

    values: Real
    error: float


@attrs.frozen(kw_only=True)
class _Octave:
    """The integrals over a range of u, whole and faded; their bounds; the first one's error."""

    whole: Real
    faded: Real
    bound: Real
    error: float

    def __add__(self, other: _Octave) -> _Octave:
        return _Octave(
            whole=self.whole + other.whole,
            faded=self.faded + other.faded,
            bound=self.bound + other.bound,
            error=self.error + other.error,
        )


@cache
def _rule(size: int) -> tuple[Real, Real, Real]:
    """Gauss-Legendre nodes and weights, and the matrix from values to Legendre coefficients."""
    nodes, weights = legendre.leggauss(size)
    return nodes, weights, np.linalg.inv(legendre.legvander(nodes, size - 1)).astype(np.float64)


@cache
def _refinement(samples: int) -> Real:
    """The matrix from the interpolant's coefficients to its values on the fine rule."""
    return legendre.legvander(_rule(FINE_SAMPLES)[0], samples - 1).astype(np.float64)


def _wave_weights(frequency: float) -> Complex:
    """Weights on the fine rule for the integral of p(x) exp(i frequency x) over (-1, 1)."""
    nodes, weights, to_series = _rule(FINE_SAMPLES)
    if abs(frequency) < FINE_SAMPLES / 4:
        return weights * np.exp(1j * frequency * nodes)
    orders = np.arange(FINE_SAMPLES)
    turn = 1j if frequency > 0 else -1j
    return (2 * turn ** (orders % 4) * special.spherical_jn(orders, abs(frequency))) @ to_series


class _Integrator:
    """Integrates octave after octave, carrying the phase speed of M and the panel budget."""

    def __init__(
        self, transform: Transform, kernels: Kernels, log_strike: float, tolerance: float
    ) -> None:
        self._transform = transform
        self._kernels = kernels
        self._log_strike = log_strike
        self._scale = math.exp(-log_strike / 2) / math.pi
        self._tolerance = tolerance
        self._phase_speed = 0.0
        self.first_revival, self._last_revival = transform.revivals()
        closed = transform.has_closed_form
        self._samples = SAMPLES_CLOSED_FORM if closed else SAMPLES_PROJECTED
        self.panels_left = PANELS_CLOSED_FORM if closed else PANELS_PROJECTED

    def octave(self, start: float, end: float) -> _Octave:
        return self._panel(start, end, end)

    def _panel(self, start: float, end: float, cutoff: float) -> _Octave:
        middle, half = (start + end) / 2, (end - start) / 2
        could_miss_a_peak = (
            start < self._last_revival and 64 * half > self._samples * self.first_revival
        )
        if not could_miss_a_peak or self.panels_left <= 0:
            result, resolved = self._filon(middle, half, cutoff)
            if resolved or self.panels_left <= 0:
                return result
        return self._panel(start, middle, cutoff) + self._panel(middle, end, cutoff)

    def _filon(self, middle: float, half: float, cutoff: float) -> tuple[_Octave, bool]:
        self.panels_left -= 1
        fine_nodes, fine_weights, _ = _rule(FINE_SAMPLES)
        u = middle + half * fine_nodes
        kernels = self._scale * half * self._kernels((0.5 + 1j * u).astype(np.complex128))
        # What an error in M costs the price, were this panel a whole octave.
        exposure = float(np.abs(kernels[0]) @ fine_weights)
        octave_exposure = exposure * cutoff / (4 * half)
        allowed = self._tolerance / (10 * max(octave_exposure, math.sqrt(octave_exposure) / 4))

        series, transform_error = self._envelope(middle, half, allowed)
        integrands = kernels * (_refinement(self._samples) @ series)
        misfit = float(np.abs(series[-2:]).sum())
        phase = middle * (abs(self._phase_speed) + abs(self._log_strike))
        noise = ROUND_OFF * (self._samples + phase) * float(np.abs(series).max())
        weights = _wave_weights((self._phase_speed - self._log_strike) * half)
        weights = weights * np.exp(-1j * middle * self._log_strike)
        fade = special.erfc(24 * (u / cutoff - 0.75)) / 2
        result = _Octave(
            whole=(integrands @ weights).real,
            faded=((integrands * fade) @ weights).real,
            bound=np.abs(integrands) @ fine_weights,
            error=exposure * (misfit + transform_error + noise),
        )
        return result, misfit <= max(allowed, 4 * (noise + transform_error))

    def _envelope(self, middle: float, half: float, allowed: float) -> tuple[Complex, float]:
        """The Legendre series of M over its local plane wave, and the error of the samples."""
        nodes, _, to_series = _rule(self._samples)
        nudge = 1e-4 * half
        offsets = half * np.append(nodes[0], nodes)
        offsets[0] -= nudge
        values, error = self._transform(middle + offsets, allowed)
        turn = values[1] * values[0].conjugate() * np.exp(-1j * self._phase_speed * nudge)
        if abs(values[1]) > allowed:
            self._phase_speed += float(np.angle(turn)) / nudge
        return to_series @ (values * np.exp(-1j * self._phase_speed * offsets))[1:], error


def invert(
    transform: Transform, kernels: Kernels, log_strike: float, tolerance: float
) -> Inversion:
    """The three integrals, the first to within the absolute `tolerance` if that can be had."""
    integrator = _Integrator(transform, kernels, log_strike, tolerance)
    total, quadrature_error = np.zeros(3), 0.0
    values, last_change = np.full(3, np.inf), np.full(3, np.inf)
    best, best_errors, wanted = np.zeros(3), np.full(3, np.inf), np.zeros(3)
    octaves_to_spare = EXTRA_OCTAVES_FOR_GREEKS
    start, end = 0.0, 2.0
    for _ in range(MAX_OCTAVES):
        octave = integrator.octave(start, end)
        if integrator.panels_left <= 0 and start > 0:
            break
        change = np.abs(total + octave.faded - values)
        values = total + octave.faded
        total = total + octave.whole
        quadrature_error += octave.error
        # One small change can be luck; two in a row, or a vanished integrand, are not.
        tail = np.minimum(2 * np.maximum(change, last_change), 4 * octave.bound)
        if start == 0 or end < 4 * integrator.first_revival:
            tail = np.full(3, np.inf)
        # An atom on the strike leaves a digital still, but makes its slope grow with the cutoff.
        tail[0] = max(tail[0], 4 * tail[1] / end)
        errors = tail + np.array([quadrature_error, 0.0, 0.0])
        improved = errors <= best_errors
        best, best_errors = np.where(improved, values, best), np.minimum(errors, best_errors)

        wanted = tolerance * GREEK_SLACK * np.maximum(1, np.abs(values) * [0, 1, 1])
        octaves_to_spare -= int(tail[0] <= max(tolerance / 2, quadrature_error))
        if np.all(tail <= wanted / 2) or octaves_to_spare < 0:
            break
        start, end, last_change = end, 2 * end, change
    unsettled = best_errors > np.maximum(wanted, 1e-3 * np.maximum(1, np.abs(best)))
    unsettled[0] = False
    return Inversion(values=np.where(unsettled, np.nan, best), error=float(best_errors[0]))
