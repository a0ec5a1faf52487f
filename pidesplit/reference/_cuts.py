"""Indicators of intervals on a uniform grid, with their edges placed between the nodes.

A sharp step on the nodes misplaces its edge by up to a cell. The step here is the integral of a
sinc under a Gaussian window. For f with no wave shorter than six cells, the sum of f times this
step is the integral of f beyond the edge to 1e-10, wherever the edge is. So a barrier or a kink
costs no order, and needs no node of its own. Positions are in cells, from node 0.
"""

from __future__ import annotations

from functools import cache
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

Real: TypeAlias = NDArray[np.float64]

WINDOW_CELLS = 3.0
# Beyond this the window is below 1e-10.
RADIUS = 21


@cache
def _step() -> Any:
    t = np.linspace(-RADIUS - 1, RADIUS + 1, 512 * (RADIUS + 1) + 1)
    return CubicSpline(t, np.sinc(t) * np.exp(-((t / WINDOW_CELLS) ** 2) / 2)).antiderivative()


@attrs.frozen(kw_only=True)
class Region:
    """Intervals on each line of an array (points, lines), as edges that switch on (+1) or off."""

    shape: tuple[int, int]
    lines: NDArray[np.intp]
    edges: Real
    signs: Real

    @classmethod
    def everywhere(cls, points: int) -> Region:
        edges, signs = np.array([-np.inf, np.inf]), np.array([1.0, -1.0])
        return cls(shape=(points, 1), lines=np.zeros(2, np.intp), edges=edges, signs=signs)

    @classmethod
    def where_positive(cls, values: Real) -> Region:
        """Zeros are placed to third order. Cutting `values` there then errs at sixth order."""
        points, lines = values.shape
        positive = np.zeros((points + 2, lines), dtype=bool)
        positive[1:-1] = values > 0
        after, line = np.nonzero(positive[1:] != positive[:-1])
        far_left, left, right, far_right = (
            values[(after + k).clip(0, points - 1), line] for k in range(-2, 2)
        )
        rise = np.where(right == left, 1.0, right - left)
        bend = (far_left - left - right + far_right) / 4
        share = np.clip(-left / rise, 0, 1)
        for _ in range(3):
            share = np.clip((bend * share * (1 - share) - left) / rise, 0, 1)
        edges = np.where(after == 0, -np.inf, np.where(after == points, np.inf, after - 1 + share))
        signs = np.where(positive[after + 1, line], 1.0, -1.0)
        return cls(shape=(points, lines), lines=line, edges=edges, signs=signs)

    def within(self, low: float, high: float) -> Region:
        """The part between two positions. A product of two indicators would lose the order."""
        return attrs.evolve(self, edges=self.edges.clip(low, high))

    def indicator(self) -> Real:
        """Shape (points, lines); exactly 0 or 1 beyond RADIUS cells from every edge."""
        points, lines = self.shape
        edges = self.edges.clip(-RADIUS - 2, points + RADIUS + 1)
        first = np.ceil(edges).astype(np.intp)
        sharp = np.zeros((points + 1, lines))
        np.add.at(sharp, (first.clip(0, points), self.lines), self.signs)
        total = sharp[:-1].cumsum(axis=0)
        offsets = np.arange(-RADIUS, RADIUS)
        nodes = first[:, None] + offsets
        ripple = self.signs[:, None] * (_step()(nodes - edges[:, None]) - (offsets >= 0))
        ripple *= (nodes >= 0) & (nodes < points)
        np.add.at(total, (nodes.clip(0, points - 1), self.lines[:, None]), ripple)
        return total
