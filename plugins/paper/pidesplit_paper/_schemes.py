"""The paper's schemes, each as the map of one time step.

The density is intensity exp(-decay y) / y^(1 + alpha), and M is the line's difference. Three slips
are mended: the factor 1/2, the dropped first Simpson node, and the time step that is counted
twice. `dt` includes the activity.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from pidesplit.numerics import Array, pade_terms
from pidesplit_paper._line import Line, Map

Form = tuple[int, int]


def jump_rate(intensity: float, decay: float, alpha: float) -> float:
    """The density's integral, for alpha < 0."""
    return intensity * math.exp(math.lgamma(-alpha) + alpha * math.log(decay))


def lagrange(nodes: Sequence[int], x: float) -> list[float]:
    return [math.prod((x - j) / (i - j) for j in nodes if j != i) for i in nodes]


def blend(weights: Sequence[float], maps: Sequence[Map]) -> Map:
    return lambda values: sum(w * each(values) for w, each in zip(weights, maps, strict=True))


def chain(maps: Sequence[Map]) -> Map:
    return lambda values: functools.reduce(lambda u, each: each(u), maps, values)


def _pade(form: Form, solve: Map) -> Map:
    keep, scale, _ = pade_terms(form)
    return lambda values: keep * values + (scale * solve(values)).real


def banded(
    line: Line, intensity: float, decay: float, alpha: int, dt: float, form: Form, loss: bool = True
) -> Map:
    """The Pade form of exp(dt B), B = intensity Gamma(-alpha) ((decay - M)^alpha - decay^alpha),
    for an integer alpha < 0. Without `loss` the last term is left out, as in the paper's first
    experiments. Second order in space; the form's order in time."""
    c = pade_terms(form)[2] * dt * jump_rate(intensity, decay, alpha)
    root = (c / (1 + loss * c)) ** (-1 / alpha)
    turns = np.real_if_close(np.exp(2j * np.pi * np.arange(-alpha) / -alpha))
    poles = decay * (1 - root * turns)
    return _pade(form, line.rational(1 / (1 + loss * c), [decay] * -alpha, poles.tolist()))


def interpolated_power(line: Line, decay: float, m: float, form: Form) -> Map:
    """(1 - M / decay)^-m, by interpolation from m = 0, 1, 2; and 3, with the higher Pade forms.

    As dt falls this tends to a compound Poisson process, not to the gamma process.
    """
    degree = 2 if form == (1, 1) else 3
    parts = max(math.ceil(m / degree), 1)
    weights = lagrange(range(degree + 1), m / parts)
    resolvent = line.rational(-decay, [], [decay])

    def step(values: Array) -> Array:
        total = weights[0] * values
        for weight in weights[1:]:
            values = resolvent(values)
            total += weight * values
        return total

    return chain([step] * parts)


def simpson(
    line: Line, intensity: float, decay: float, dt: float, form: Form, cut: float, intervals: int
) -> Map:
    """alpha = 1, compensated: a gamma step and its drift at each of Simpson's decay rates, from
    `decay` to `cut`. The rates above `cut` hold a variance of intensity / cut, which is lost."""
    back, maps = line.turned(), []
    weights = np.array([1, *[4, 2] * (intervals // 2)], dtype=float)
    weights[-1] = 1
    shapes = weights * intensity * dt * (cut - decay) / (3 * intervals)
    for rate, m in zip(np.linspace(decay, cut, intervals + 1), shapes, strict=True):
        # The paper's own experiments start from an up decay of 1, whose drift is infinite.
        if m and rate > line.sign:
            c = pade_terms(form)[2] * m * abs(math.log1p(-line.sign / rate))
            maps += [_pade(form, back.rational(-1 / c, [], [1 / c]))]
            maps += [interpolated_power(line, rate, m, form)]
    return chain(maps)


def neighbours(alpha: float, highest: int) -> range:
    """The four integers nearest to alpha, up to `highest`; above 1, the paper's -1, 0 and 1."""
    if alpha == round(alpha) <= highest:
        return range(round(alpha), round(alpha) + 1)
    top = min(math.floor(alpha) + 2, highest)
    return range(top - (2 if alpha > 1 else 3), top + 1)


def toeplitz_integral(line: Line, intensity: float, decay: float, alpha: float) -> Map:
    """The jump integral by the rectangle rule, as a Toeplitz matrix inside a circulant of twice
    its size. First order; of order -alpha above -1, where the point y = 0 must be left out."""
    size = line.x.size
    y = line.width * np.arange(1, size)
    density = np.append(alpha == -1, np.exp(-decay * y - (1 + alpha) * np.log(y)))
    length = fft.next_fast_len(2 * size, real=True)
    spectrum = fft.rfft(intensity * line.width * density, length)[:, None]

    def integral(values: Array) -> Array:
        transform = spectrum * fft.rfft(values[:: -line.sign], length, axis=0)
        return fft.irfft(transform, length, axis=0)[:size][:: -line.sign]

    return integral
