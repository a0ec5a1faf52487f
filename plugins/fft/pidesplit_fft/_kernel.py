"""A leg split into a local part on the real grid and a smooth rest in Fourier space."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import fft

from pidesplit import Leg
from pidesplit.numerics import (
    Array,
    ComplexArray,
    Exponentials,
    SpotGrid,
    StepSetup,
    SweepOperator,
    TwoSidedOperator,
    fit_exponentials,
)

Exponent: TypeAlias = Callable[[ComplexArray], ComplexArray]

# Every strip contains [0, 1]. On this line heavy tails are damped and psi has no zero.
DAMPING = 0.5
# Row p weighs a cell's four B-spline coefficients into the factor on t^p.
B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_TAIL_DIGITS = 11
_FEWEST_POINTS, _MOST_POINTS = 2048, 2**20
# The share of the lattice's frequencies that its window leaves alone.
_PASSBAND = 0.6
_SHIFTS = 0.97 * np.geomspace(0.004, 1, 16)


class Kernel:
    """The smooth `rest` of an exponent, on a periodic lattice of `size` points `spacing` apart.

    It acts on the grid's kinks q as

        (J u)_i = second difference at x_i of sum_j q_j K(x_j - x),

    the lumped Galerkin form, where K has the transform rest(z) / (z^3 (z - 1)). `spectrum` holds
    that transform on Re z = 1/2. The period exceeds the grid's length by the kernel's reach, so
    the images of K are linear in x there, and the second difference removes them.
    """

    def __init__(self, rest: Exponent, length: float, period: float, size: int) -> None:
        self.size, self.length = size, length
        self.spacing = period / self.size
        frequencies = 2 * np.pi * fft.rfftfreq(self.size, self.spacing)
        z = DAMPING + 1j * frequencies
        window = np.exp(-20 * (frequencies / frequencies[-1]) ** 12)
        self.spectrum = window * rest(z) / (z**3 * (z - 1))
        # Dividing by this turns lattice values into cubic B-spline coefficients.
        self.spline = (2 + np.cos(frequencies * self.spacing)) / 3

    @functools.cached_property
    def cubics(self) -> Array:
        """The spline of K(y) exp(y / 2) in each lattice cell, by rising power: shape (4, size)."""
        table = fft.irfft(self.spectrum.conj() / self.spline, self.size) / self.spacing
        table = np.concatenate((table[-1:], table, table[:2]))
        return B_SPLINE @ np.array([table[k : k + self.size] for k in range(4)])


def split(leg: Leg, setup: StepSetup, points_per_node: int) -> tuple[SweepOperator, Kernel]:
    """psi = local + rest. The local part, one exponential and a diffusion, matches psi at the
    highest frequency that the lattice resolves, and carries the drift and the total intensity to
    cells of any width.

    The lattice has two points to the grid's finest cell, up to `points_per_node`. The coarse grids
    of a price share one.
    """
    grid, memo = setup.grid, setup.memo
    length, period = _lengths(leg, setup)
    wanted = min(2 * period / grid.widths.min(), points_per_node * grid.spots.size)
    kept = memo.get("kernel")
    if kept is None or kept.length != length or not wanted <= kept.size <= _FEWEST_POINTS + wanted:
        size = _lattice_size(wanted)
        slowest = 1 + _TAIL_DIGITS * math.log(10) / (period - length)
        local, diffusion = memo["local"] = _local_part(leg, np.pi * size / period / 2, slowest)

        def rest(z: ComplexArray) -> ComplexArray:
            return leg.compensated(z) - local.compensated(z) - diffusion * z * (z - 1)

        memo["kernel"] = Kernel(rest, length, period, size)
    local, diffusion = memo["local"]
    return SweepOperator(local, setup, diffusion=diffusion), memo["kernel"]


def split_at_barrier(leg: Leg, setup: StepSetup) -> tuple[TwoSidedOperator, Kernel | None] | None:
    """psi = mixture + rest, where the mixture of exponentials holds the small jumps at every scale,
    as cells that shrink towards a barrier need. The kernel is None if the rest is too small to
    matter. There is no such split if the rest is not smooth enough for a lattice."""
    memo, accuracy = setup.memo, setup.accuracy
    if "mixture" not in memo:
        memo["mixture"] = fit_exponentials(leg, accuracy)
    up, down = memo["mixture"]

    def rest(z: ComplexArray) -> ComplexArray:
        return leg.compensated(z) - up.compensated(z) - down.compensated(z)

    missing, kernel = rest(accuracy.points), None
    if accuracy.error(missing) > 1:
        length, period = _lengths(leg, setup)
        wanted = accuracy.bandwidth(missing) * period / (np.pi * _PASSBAND)
        if wanted > _MOST_POINTS:
            return None
        if ("rest", length) not in memo:
            memo["rest", length] = Kernel(rest, length, period, _lattice_size(wanted))
        kernel = memo["rest", length]
    return TwoSidedOperator(up, down, setup), kernel


def _lengths(leg: Leg, setup: StepSetup) -> tuple[float, float]:
    """Of the grid and of the lattice."""
    if "reach" not in setup.memo:
        setup.memo["reach"] = _reach(leg)
    length = setup.grid.log_spots[-1] - setup.grid.log_spots[0]
    return length, length + setup.memo["reach"]


def _lattice_size(wanted: float) -> int:
    return fft.next_fast_len(max(math.ceil(wanted), _FEWEST_POINTS), real=True)


def second_difference(grid: SpotGrid, values: Array) -> Array:
    """The hat-function average of the second derivative along the first axis."""
    slopes = np.diff(values, axis=0) / grid.widths[:, None]
    result = np.empty_like(values)
    result[1:-1] = np.diff(slopes, axis=0) * grid.inverse_mass[1:-1, None]
    result[0] = 0.0 if grid.absorbing[0] else result[1]
    result[-1] = 0.0 if grid.absorbing[1] else result[-2]
    return result


def _reach(leg: Leg) -> float:
    """The distance at which the damped kernel is negligible, by Chernoff's bound on each side."""
    size = abs(leg.compensated(DAMPING))
    if not size:
        return 1.0
    reaches = []
    for edge in leg.strip():
        shifts = _SHIFTS * min(max(edge - DAMPING, -400), 400)
        z = DAMPING + shifts
        with np.errstate(all="ignore"):
            growth = np.abs(leg.compensated(z) / (z * (z - 1))) / (4 * size)
            distances = (np.log1p(growth) + _TAIL_DIGITS * math.log(10)) / np.abs(shifts)
        reaches.append(np.nanmin(distances))
    return float(max(reaches))


def _local_part(leg: Leg, frequency: float, slowest: float) -> tuple[Exponentials, float]:
    z = np.array([DAMPING + 1j * frequency])
    psi = leg.compensated(z)[0]
    drift, intensity = psi.imag / frequency, max(-psi.real, 0.0)
    # Compensated up jumps drift down.
    side, s = ("up", 1) if drift < 0 else ("down", -1)
    rate = max(min(intensity / max(abs(drift), 1e-300), frequency / 4), slowest)
    unit = Exponentials(side, rate, rate * (rate - s)).compensated(z)[0]
    scale = max(psi.imag / unit.imag, 0.0)
    diffusion = max((scale * unit - psi).real, 0.0) / (frequency**2 + DAMPING**2)
    return Exponentials(side, rate, scale * rate * (rate - s)), diffusion
