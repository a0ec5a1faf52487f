"""The transposes of the compiled stencils and solves, which carry state prices forward in time.

Shapes are those of the backward kernels. A band has shape (5, size), with the weights of nodes
i - 2 to i + 2 in column i, and is 0 wherever those lie off the axis.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pidesplit.numerics._arrays import Array
from pidesplit.numerics._jit import inner, kernel

# Added to what feeds a recursion, so that it never decays into slow subnormal numbers.
_TINY = 1e-150
_BLOCK = 16


@inner
def _add_across(u: Array, i: int, band: Array, scale: float, out: Array) -> None:
    last = len(u) - 1
    a, b, c = scale * band[0, i], scale * band[1, i], scale * band[2, i]
    d, e = scale * band[3, i], scale * band[4, i]
    lowest, below, here = u[max(i - 2, 0)], u[max(i - 1, 0)], u[i]
    above, highest = u[min(i + 1, last)], u[min(i + 2, last)]
    for j in range(out.size):
        out[j] += a * lowest[j] + b * below[j] + c * here[j] + d * above[j] + e * highest[j]


@inner
def _add_along(padded: Array, result: Array, band: Array) -> None:
    rows, columns = result.shape
    a, b, c, d, e = band[0], band[1], band[2], band[3], band[4]
    for row in range(rows):
        u, line = padded[row * columns :], result[row]
        for j in range(columns):
            near = b[j] * u[j + 1] + c[j] * u[j + 2] + d[j] * u[j + 3]
            line[j] += near + a[j] * u[j] + e[j] * u[j + 4]


@kernel
def apply_spot(
    start: int,
    stop: int,
    values: Array,
    out: Array,
    weights: tuple[float, float, float, float],
    spot: Array,
    variance: Array,
    drift: Array,
) -> None:
    """out = keep out + (direct F_x + shift) values, for stencils `spot` whose rows have any sum."""
    keep, direct, _, shift = weights
    u, results = values.reshape(len(values), -1), out.reshape(len(values), -1)
    for i in range(start, stop):
        below, here, above, result = u[max(i - 1, 0)], u[i], u[min(i + 1, len(u) - 1)], results[i]
        v0, v1, v2 = spot[i, 0, 0], spot[i, 0, 1], spot[i, 0, 2]
        d0, d1, d2 = spot[i, 1, 0], spot[i, 1, 1], spot[i, 1, 2]
        c0, c1, c2 = spot[i, 2, 0], spot[i, 2, 1], spot[i, 2, 2]
        for j in range(result.size):
            a, b, c = below[j], here[j], above[j]
            moved = variance[j] * (v0 * a + v1 * b + v2 * c) + drift[j] * (d0 * a + d1 * b + d2 * c)
            result[j] = keep * result[j] + shift * b + direct * (moved + c0 * a + c1 * b + c2 * c)


@kernel
def add_factor_terms(
    start: int,
    stop: int,
    values: Array,
    out: Array,
    direct: float,
    mixed: float,
    by_spot: Array,
    by_row: Array,
    by_column: Array,
) -> None:
    """out += (direct (F_R + F_L) + mixed F_0) values. `by_spot` is a band. `by_row` and `by_column`
    each hold two: the axis's own, and its factor of the mixed term."""
    nodes, rows, columns = values.shape
    flat, padded = values.reshape(nodes, -1), np.zeros((2, rows * columns + 4))
    own, slope = padded[0, 2:-2], padded[1, 2:-2]
    planes = own.reshape(rows, columns), slope.reshape(rows, columns)
    for i in range(start, stop):
        here = flat[i]
        for j in range(own.size):
            own[j], slope[j] = direct * here[j], 0.0
        _add_across(flat, i, by_spot, mixed, slope)
        for term in range(2):
            _add_along(padded[term], out[i], by_column[term])
            for row in range(rows if rows > 1 else 0):
                _add_across(planes[term], row, by_row[term], 1.0, out[i, row])


@inner
def _solve_first_axis(u: Array, factors: Array) -> None:
    lower, pivot, upper = factors[0], factors[1], factors[2]
    last, lines = u.shape[0] - 1, u.shape[1]
    for k in range(lines):
        u[2, k] -= lower[0] * u[0, k]
    for j in range(last):
        here, after, a = u[j], u[j + 1], upper[j]
        for k in range(lines):
            after[k] -= a * here[k]
    for k in range(lines):
        u[last - 2, k] -= upper[last] * pivot[last] * u[last, k]
    for j in range(last, 0, -1):
        here, before, a, p = u[j], u[j - 1], lower[j], pivot[j]
        for k in range(lines):
            here[k] *= p
            before[k] -= a * here[k]
    for k in range(lines):
        u[0, k] *= pivot[0]


@kernel
def solve_variance(start: int, stop: int, values: Array, by_row: Array, by_column: Array) -> None:
    """The transpose of the backward solve, from the same LU factors."""
    _, rows, columns = values.shape
    lines, tile = values.reshape(-1, columns), np.zeros((columns, _BLOCK))
    for i in range(start, stop if rows > 1 else start):
        _solve_first_axis(values[i], by_row)
    for first in range(start * rows, stop * rows, _BLOCK):
        count = min(_BLOCK, stop * rows - first)
        for k in range(count):
            for j in range(columns):
                tile[j, k] = lines[first + k, j] + _TINY
        _solve_first_axis(tile, by_column)
        for k in range(count):
            for j in range(columns):
                lines[first + k, j] = tile[j, k]


@inner
def _spread(into: Any, by: Any, values: Any, other: Any, plus: Any) -> None:
    """into = other + by x values + plus, where `by` has one entry or one for each column."""
    if by.size == 1:
        shared = by[0]
        for j in range(into.size):
            into[j] = other[j] + shared * values[j] + plus
    else:
        for j in range(into.size):
            into[j] = other[j] + by[j] * values[j] + plus


@kernel
def solve_jumps(
    start: int,
    stop: int,
    values: Array,
    step: int,
    keep: float,
    scale: Any,
    pivots: Any,
    gains: Any,
    reach: Array,
    decay: Array,
    links: Array,
) -> None:
    """values = keep values + Re(scale (I - c J')^-1 values): the backward solve's two sweeps, each
    the other way and in the other order, from the same factors."""
    (nodes, size), columns = decay.shape, values.shape[2]
    origin = 0 if step > 0 else nodes - 1
    partial = np.zeros((nodes + 1, columns), pivots.dtype)
    for row in range(start, stop):
        work = np.zeros((size + 4, columns), pivots.dtype)
        zero, g, carried, fed, state = work[0], work[1], work[2], work[3], work[4:]
        level = min(row, gains.shape[1] - 1)
        for i in range(nodes - 1, -1, -1):
            back = pivots[min(i + 1, nodes - 1), level, 3]
            _spread(partial[i], back, partial[i + 1], values[origin + step * i, row], _TINY)
        for i in range(nodes):
            result, here = values[origin + step * i, row], partial[i]
            for j in range(columns):
                g[j] = here[j] + carried[j]
            _spread(fed, pivots[i, level, 0], g, zero, 0.0)
            for j in range(columns):
                result[j] = keep * result[j] + (scale * fed[j]).real
            _spread(carried, pivots[i, level, 1], g, zero, 0.0)
            _spread(fed, pivots[i, level, 2], g, zero, 0.0)
            for k in range(size - 1, -1, -1):
                line, gain, weight, kept = state[k], gains[i, level, k], reach[i, k], decay[i, k]
                if gain.size == 1:
                    shared = gain[0]
                    for j in range(columns):
                        carried[j] += shared * line[j]
                        line[j] = kept * line[j] + weight * fed[j]
                else:
                    for j in range(columns):
                        carried[j] += gain[j] * line[j]
                        line[j] = kept * line[j] + weight * fed[j]
                for earlier in range(min(k, links.shape[1])):
                    link, other = links[i, earlier, k], state[earlier]
                    for j in range(columns):
                        line[j] += link * other[j]


@kernel
def transposed_band(stencil: Array, one_sided: bool) -> Array:
    """The band of the transpose of a stencil of three or five points. If `one_sided`, the first
    and last columns weigh the three nodes at their end."""
    points, size = stencil.shape
    band = np.zeros((5, size))
    for i in range(size):
        centre = min(max(i, 1), size - 2) if one_sided else i
        for k in range(points):
            j = centre + k - points // 2
            if 0 <= j < size:
                band[i - j + 2, j] += stencil[k, i]
    return band
