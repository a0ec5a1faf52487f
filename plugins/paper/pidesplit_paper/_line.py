"""A uniform grid with the paper's one-sided differences."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from pidesplit.numerics import Array

# Values have shape (nodes, lines).
Map: TypeAlias = Callable[[Array], Any]


class Line:
    """Evenly spaced x, read towards `sign`. M = (-3 u_0 + 4 u_1 - u_2) / (2 h) looks that way, and
    is sign d/dx to second order.

    The paper takes u = 0 beyond the grid. With `absorbing` given, u is instead linear in exp(x)
    there, or flat at an absorbing end, as the engine needs.
    """

    def __init__(self, x: Array, sign: int, absorbing: tuple[bool, bool] | None = None) -> None:
        self.x, self.sign, self._absorbing = x, sign, absorbing
        self.width = float(x[-1] - x[0]) / (x.size - 1)
        if np.ptp(np.diff(x)) > 1e-6 * self.width:
            raise ValueError("it needs a uniform grid")

    def turned(self) -> Line:
        return Line(self.x, -self.sign, self._absorbing)

    def rational(self, gain: complex, zeros: Sequence[complex], poles: Sequence[complex]) -> Map:
        """gain prod(M - zero) / prod(M - pole), by one triangular banded solve for each pole.

        That is the paper's band matrix in factored form. Multiplied out, its entries grow like
        h^-poles and rounding takes over.
        """
        from scipy.signal import lfilter  # Slow to import, and most prices never need it.

        stencil, unit = np.array([-3, 4, -1]) / (2 * self.width), np.array([1.0, 0.0, 0.0])
        tops = [stencil - zero * unit for zero in zeros] + [unit] * (len(poles) - len(zeros))
        sections = [(top, stencil - pole * unit) for top, pole in zip(tops, poles, strict=True)]

        def solve(values: Any) -> Any:
            values = values[:: -self.sign]
            for top, bottom in sections:
                values = lfilter(top, bottom, values, axis=0)
            return gain * values[:: -self.sign]

        def symbol(m: float) -> complex:
            return gain * math.prod(m - z for z in zeros) / math.prod(m - p for p in poles)

        growth = float(stencil @ np.exp(self.sign * self.width * np.arange(3)))
        return self.closed(solve, symbol(0.0), symbol(growth))

    def closed(self, inside: Map, on_constant: complex, on_spot: complex) -> Map:
        """Extend a map that takes u = 0 beyond the grid, by its factors on 1 and on exp(x)."""
        if self._absorbing is None:
            return inside
        end, before = (-1, -2) if self.sign > 0 else (0, 1)
        rise = np.expm1(self.x - self.x[end])[:, None]
        scale = 0.0 if self._absorbing[end] else 1 / rise[before]

        def extended(values: Array) -> Any:
            level, slope = values[end], scale * (values[before] - values[end])
            line = on_constant * (level - slope) + on_spot * slope * (rise + 1)
            return inside(values - level - slope * rise) + line

        return extended
