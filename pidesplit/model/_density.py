"""The exponent of a Levy density, at any frequency."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from pidesplit.model._panels import DEGREE, Density, Panels, Real, Side, refusal

Complex: TypeAlias = NDArray[np.complex128]

# Jumps below the first size follow a power law; or, if that has not settled, below the second.
_SMALLEST = 2.0**-100, 2.0**-320
# Where |z y| is below this, exp(z y) is its Taylor series, of these orders.
_TAYLOR, _ORDERS = 2.0, np.arange(2, 23)
_FACTORIALS = np.cumprod(_ORDERS.astype(float))
# Across half a panel, a smaller exponent than this is left to Gauss's rule.
_SLOW = 3.0
_BATCH = 512


def _gauss(count: int) -> tuple[Real, Real]:
    """Nodes, and the matrix from a Chebyshev series to its weighted values there."""
    steps = np.arange(1, count)
    nodes, vectors = np.linalg.eigh(np.diag(steps / np.sqrt(4 * steps**2 - 1), -1))
    return nodes, chebyshev.chebvander(nodes, DEGREE).T * 2 * vectors[0] ** 2


def _end_derivatives() -> Real:
    """Derivative j of T_n at 1, shape (n, j)."""
    n, j = np.arange(DEGREE + 1)[:, None], np.arange(DEGREE)
    return np.hstack((np.ones(n.shape), np.cumprod((n**2 - j**2) / (2 * j + 1), axis=1)))


class DensityExponent:
    """The integral of (exp(z y) - 1 - z y [|y| < 1]) density(y), for z of any shape.

    On each panel the density is an exponential times a polynomial, whose product with exp(z y) is
    integrated exactly (Filon's method). So the error, about 1e-10 of the exponent, does not grow
    with the frequency. A tail is cut where it underflows, which shows only beside the strip's edge.
    """

    def __init__(self, density: Density) -> None:
        with np.errstate(all="ignore"):
            up, down = sides = Side(density, 1), Side(density, -1)
            self._sides = [_SideExponent(side) for side in sides if not side.is_empty]
            if not self._sides and any(side.hides_a_spike() for side in sides):
                raise refusal("is too narrow to be resolved; give the leg's `exponent` instead")
        self.strip = -down.decay, up.decay

    def __call__(self, z: Complex) -> Complex:
        points = np.asarray(z, dtype=np.complex128).ravel()
        values = np.zeros_like(points)
        with np.errstate(all="ignore"):
            for first in range(0, points.size, _BATCH):
                for side in self._sides:
                    values[first : first + _BATCH] += side(points[first : first + _BATCH])
        values[points == 0] = 0
        return values.reshape(np.shape(z))


class _SideExponent:
    def __init__(self, side: Side) -> None:
        self._sign = side.sign
        for smallest in _SMALLEST:
            panels = side.panels(smallest)
            sizes, masses = _rule(panels, 28)
            core = _core(side.sign, smallest, panels, sizes, masses)
            if core is not None:
                break
        else:
            raise refusal("cannot be resolved near y = 0, where it must settle to a power of y")
        self._panels, self._half = panels, (panels.high - panels.low) / 2

        # Row i: the moments of all jumps below edge i, in units of that edge, over n!.
        small = panels.high <= 1
        self._edges = np.append(smallest, panels.high[small])
        shares = sizes[small] / panels.high[small, None]
        own = np.einsum("pg,pgn->pn", masses[small], shares[..., None] ** _ORDERS)
        shrink = (self._edges[:-1] / self._edges[1:])[:, None] ** _ORDERS
        moments = np.vstack((core, own))
        for i, factors in enumerate(shrink):
            moments[i + 1] += factors * moments[i]
        self._moments = moments / _FACTORIALS

        # Entry i: of the panels from i on.
        self._mass, self._mean = (
            np.append(np.cumsum(each[::-1])[::-1], 0)
            for each in (masses.sum(axis=1), (masses * sizes).sum(axis=1) * small)
        )
        self._nodes, weigh = _gauss(16)
        self._weighted = panels.series @ weigh
        signs, derivatives = (-1.0) ** np.arange(DEGREE + 1), _end_derivatives()
        at_high, at_low = panels.series @ derivatives, (panels.series * signs) @ derivatives
        self._ends = np.stack((at_high * signs, -at_low), axis=1).astype(np.complex128)

    def __call__(self, z: Complex) -> Complex:
        z, panels = self._sign * z, self._panels
        first = np.maximum(np.searchsorted(self._edges, _TAYLOR / np.abs(z), side="right") - 1, 0)
        u = z * self._edges[first]
        values = u * (self._moments[first] * _powers(u, _ORDERS.size).T).sum(axis=1)
        values -= self._mass[first] + z * self._mean[first]

        # Each panel beyond the Taylor series is the integral of exp(rate t) times its polynomial.
        start = int(first.min())
        low, high, level, tilt, half = (each[start:, None] for each in (*panels[:4], self._half))
        rates = z * half + tilt
        wanted = np.arange(start, self._half.size)[:, None] >= first
        slow = wanted & (np.abs(rates) < _SLOW)
        parts = np.zeros_like(rates)

        panel, point = np.nonzero(slow)
        centre = z[point] * (low + half)[panel, 0] + level[panel, 0]
        waves = np.exp(centre[:, None] + rates[slow][:, None] * self._nodes)
        parts[slow] = np.einsum("ij,ij->i", waves, self._weighted[start + panel])

        # By parts, which ends after the polynomial's degree.
        fast = wanted & ~slow
        inverse = np.divide(1, rates, out=np.zeros_like(rates), where=fast)
        sums = self._ends[start:] @ _powers(inverse, DEGREE + 1).transpose(1, 0, 2)
        for end, (size, log) in enumerate(((high, level + tilt), (low, level - tilt))):
            parts[fast] += sums[:, end][fast] * np.exp((z * size + log)[fast])
        return values + (half * parts).sum(axis=0)


def _powers(x: Complex, count: int) -> Complex:
    """x, x^2, ... along a new first axis."""
    powers = np.empty((count, *x.shape), dtype=np.complex128)
    powers[0] = x
    for i in range(1, count):
        np.multiply(powers[i - 1], x, out=powers[i])
    return powers


def _rule(panels: Panels, count: int) -> tuple[Real, Real]:
    """Gauss's sizes and masses, shape (panels, count)."""
    nodes, weigh = _gauss(count)
    half = (panels.high - panels.low)[:, None] / 2
    envelope = np.exp(panels.level[:, None] + panels.tilt[:, None] * nodes)
    return panels.low[:, None] + half * (1 + nodes), half * envelope * (panels.series @ weigh)


def _core(sign: int, smallest: float, panels: Panels, sizes: Real, masses: Real) -> Real | None:
    """The moments of the jumps below `smallest`, in units of it. Under a power law the octaves'
    moments are a geometric series. None if two readings of that series disagree."""
    variances = (masses * sizes**2).sum(axis=1)
    octave = np.floor(np.log2(panels.low / smallest) + 1e-12)
    first, second, third = (variances[octave == i].sum() for i in (0, 4, 8))
    if not first:
        return np.zeros(_ORDERS.size)
    ratio, other = (first / second) ** 0.25, (second / third) ** 0.25
    if not ratio < 1 - 1e-9:
        side = "above" if sign > 0 else "below"
        raise refusal(f"y^2 times it is not integrable just {side} y = 0")
    doubt = first * abs(ratio - other) / (1 - ratio) ** 2
    if not doubt <= 1e-10 * (variances[panels.low < 1e-13].sum() + first / (1 - ratio)):
        return None
    lowest = octave == 0
    moments = masses[lowest].ravel() @ (sizes[lowest].reshape(-1, 1) / smallest) ** _ORDERS
    ratios = ratio * 2.0 ** (2 - _ORDERS)
    return moments * ratios / (1 - ratios)
