"""Compiled stencils and line solves for the diffusion.

Values have shape (n, rows, columns): the spot axis, then two variance axes, of length 1 where the
model lacks them. Along the spot, the operator at node i of a line is the three-point stencil

    variance[line] spot[i, 0] + drift[line] spot[i, 1] + spot[i, 2].

A variance stencil has shape (3, size). Its first and last columns are one-sided: they weigh the
first three and the last three nodes. A mixed term is a product of two five-point stencils, each of
shape (5, size), which are 0 at the ends of their axes.

A helper that takes its count of `lines` is also called with a plain 1, so that the compiler drops
its inner loops for a 1-D model. That model has kernels of its own, so that a first run compiles
only what it needs.
"""

from __future__ import annotations

import numpy as np

from pidesplit.numerics._arrays import Array
from pidesplit.numerics._jit import inner, kernel

# Added to what feeds a recursion, so that it never decays into slow subnormal numbers.
_TINY = 1e-150
# Lines solved side by side along the last axis, which hides the latency of each recursion.
_BLOCK = 16
# Where a cell is this many times its neighbour, as far out on a coarse grid, only the plain central
# difference is stable.
_MOST_STRETCH = 5.0


@inner
def _spot_terms(
    values: Array,
    out: Array,
    i: int,
    weights: tuple[float, float, float, float],
    spot: Array,
    variance: Array,
    drift: Array,
    lines: int,
) -> None:
    keep, direct, _, shift = weights
    below, here, above = values[max(i - 1, 0)], values[i], values[min(i + 1, len(values) - 1)]
    result = out[i]
    v0, v2 = direct * spot[i, 0, 0], direct * spot[i, 0, 2]
    d0, d2 = direct * spot[i, 1, 0], direct * spot[i, 1, 2]
    c0, c2 = direct * spot[i, 2, 0], direct * spot[i, 2, 2]
    own = direct * (spot[i, 2, 0] + spot[i, 2, 1] + spot[i, 2, 2]) + shift
    for j in range(lines):
        result[j] = (
            keep * result[j]
            + own * here[j]
            + (variance[j] * v0 + drift[j] * d0 + c0) * (below[j] - here[j])
            + (variance[j] * v2 + drift[j] * d2 + c2) * (above[j] - here[j])
        )


@inner
def _add_five_across(u: Array, i: int, wide: Array, scale: float, keep: float, out: Array) -> None:
    """out = keep out + scale (the five-point stencil at index i of the first axis)."""
    last = len(u) - 1
    a, b, d, e = scale * wide[0, i], scale * wide[1, i], scale * wide[3, i], scale * wide[4, i]
    lowest, below, here = u[max(i - 2, 0)], u[max(i - 1, 0)], u[i]
    above, highest = u[min(i + 1, last)], u[min(i + 2, last)]
    for j in range(out.size):
        near = b * (below[j] - here[j]) + d * (above[j] - here[j])
        out[j] = keep * out[j] + near + a * (lowest[j] - here[j]) + e * (highest[j] - here[j])


@inner
def _add_five_along(padded: Array, result: Array, wide: Array) -> None:
    """`padded` is a plane in one piece, with two spare entries at each end."""
    rows, columns = result.shape
    a, b, c, d, e = wide[0], wide[1], wide[2], wide[3], wide[4]
    for row in range(rows):
        u, line = padded[row * columns :], result[row]
        for j in range(columns):
            near = b[j] * u[j + 1] + c[j] * u[j + 2] + d[j] * u[j + 3]
            line[j] += near + a[j] * u[j] + e[j] * u[j + 4]


@inner
def _add_across_rows(plane: Array, result: Array, stencil: Array, scale: float) -> None:
    rows, columns = plane.shape
    for row in range(rows):
        centre = min(max(row, 1), rows - 2)
        below, here, above, line = plane[centre - 1], plane[centre], plane[centre + 1], result[row]
        a, b, c = scale * stencil[0, row], scale * stencil[1, row], scale * stencil[2, row]
        for j in range(columns):
            line[j] += a * below[j] + b * here[j] + c * above[j]


@inner
def _add_along_rows(plane: Array, result: Array, stencil: Array, scale: float) -> None:
    rows, columns = plane.shape
    a, b, c = stencil[0], stencil[1], stencil[2]
    last = columns - 1
    for row in range(rows):
        u, line = plane[row], result[row]
        line[0] += scale * (a[0] * u[0] + b[0] * u[1] + c[0] * u[2])
        for j in range(columns - 2):
            line[j + 1] += scale * (a[j + 1] * u[j] + b[j + 1] * u[j + 1] + c[j + 1] * u[j + 2])
        line[last] += scale * (a[last] * u[last - 2] + b[last] * u[last - 1] + c[last] * u[last])


@inner
def _variance_terms(
    plane: Array,
    slope: Array,
    padded: Array,
    result: Array,
    direct: float,
    by_row: Array,
    by_column: Array,
) -> None:
    if plane.shape[0] > 1:
        _add_across_rows(plane, result, by_row, direct)
        for row in range(1, plane.shape[0] - 1):
            _add_five_across(slope, row, by_row[3:], 1.0, 1.0, result[row])
    _add_along_rows(plane, result, by_column, direct)
    _add_five_along(padded, result, by_column[3:])


@kernel
def apply_diffusion(
    start: int,
    stop: int,
    values: Array,
    out: Array,
    weights: tuple[float, float, float, float],
    spot: Array,
    variance: Array,
    drift: Array,
    mixed: Array,
    by_row: Array,
    by_column: Array,
    live: tuple[int, int],
) -> None:
    """out = keep out + (direct (F_x + F_R + F_L) + mixed F_0 + shift) values, on some spot nodes.

    `weights` is (keep, direct, mixed, shift). `mixed` is the spot's factor of the mixed terms.
    `by_row` and `by_column`, of shape (8, size), hold each variance axis's own stencil and then
    its factor of the mixed term. F is 0 on nodes outside the range `live`.
    """
    nodes, rows, columns = values.shape
    flat, flat_out = values.reshape(nodes, -1), out.reshape(nodes, -1)
    padded = np.zeros(rows * columns + 4)
    flat_slope = padded[2:-2]
    slope = flat_slope.reshape(rows, columns)
    for i in range(start, stop):
        _spot_terms(flat, flat_out, i, weights, spot, variance, drift, slope.size)
        if live[0] <= i < live[1]:
            _add_five_across(flat, i, mixed, weights[2], 0.0, flat_slope)
            _variance_terms(values[i], slope, padded, out[i], weights[1], by_row, by_column)


@kernel
def apply_line(
    start: int,
    stop: int,
    values: Array,
    out: Array,
    weights: tuple[float, float, float, float],
    spot: Array,
    variance: Array,
    drift: Array,
) -> None:
    """`apply_diffusion` for a model with no variance axis."""
    flat, flat_out = values.reshape(-1, 1), out.reshape(-1, 1)
    for i in range(start, stop):
        _spot_terms(flat, flat_out, i, weights, spot, variance, drift, 1)


@kernel
def mixed_stencil(nodes: Array, factor: Array) -> Array:
    """The five-point stencil of factor x d/d(nodes) for a mixed term, shape (5, size).

    It is the three-point slope, less an eighth of that slope's second difference. So it
    has the same O(h^2) error as the slopes inside the second derivatives. Under a strong
    correlation the three terms nearly cancel, and then their errors do too. Plain central
    differences would leave an error that is not small beside 1 - |rho|, and make the thin tail
    negative. No frequency gains, so it is stable.
    """
    last = nodes.size - 1
    wide = np.zeros((5, nodes.size))
    for i in range(1, last):
        left, right = nodes[i] - nodes[i - 1], nodes[i + 1] - nodes[i]
        if max(left / right, right / left) > _MOST_STRETCH:
            wide[3, i] = factor[i] / (left + right)
            wide[1, i] = -wide[3, i]
            continue
        by_left, by_right = right / (left + right) / 4, left / (left + right) / 4
        for j, share in (i - 1, -by_left), (i, 1 + by_left + by_right), (i + 1, -by_right):
            centre = min(max(j, 1), last - 1)
            a, b, c = (
                nodes[centre - 1] - nodes[j],
                nodes[centre] - nodes[j],
                nodes[centre + 1] - nodes[j],
            )
            scale, row = -share * factor[i], centre - i + 2
            wide[row - 1, i] += scale * (b + c) / ((a - b) * (a - c))
            wide[row, i] += scale * (a + c) / ((b - a) * (b - c))
            wide[row + 1, i] += scale * (a + b) / ((c - a) * (c - b))
    return wide


@kernel
def factorise_variance(stencil: Array, c: float) -> Array:
    """LU of I - c stencil: the lower entries, inverse pivots and upper entries, shape (3, size).

    The one-sided end rows each have one more entry, kept in the corners that are otherwise unused.
    """
    last = stencil.shape[1] - 1
    lower, pivot, upper = factors = np.zeros((3, last + 1))
    if last == 0:
        return factors
    a, b, d = -c * stencil[0], -c * stencil[1], -c * stencil[2]
    pivot[0] = 1 / (1 + a[0])
    upper[0], lower[0] = b[0] * pivot[0], d[0] * pivot[0]
    for j in range(1, last):
        lower[j] = a[j]
        pivot[j] = 1 / (1 + b[j] - a[j] * upper[j - 1])
        upper[j] = (d[j] - a[j] * lower[0] * (j == 1)) * pivot[j]
    upper[last], lower[last] = a[last], b[last] - a[last] * upper[last - 2]
    pivot[last] = 1 / (1 + d[last] - lower[last] * upper[last - 1])
    return factors


@inner
def _solve_first_axis(u: Array, factors: Array) -> None:
    lower, pivot, upper = factors[0], factors[1], factors[2]
    last, lines = u.shape[0] - 1, u.shape[1]
    for k in range(lines):
        u[0, k] *= pivot[0]
    for j in range(1, last + 1):
        here, before, a, p = u[j], u[j - 1], lower[j], pivot[j]
        if j == last:
            for k in range(lines):
                here[k] -= upper[last] * u[last - 2, k]
        for k in range(lines):
            here[k] = (here[k] - a * before[k]) * p
    for j in range(last - 1, -1, -1):
        here, after, a = u[j], u[j + 1], upper[j]
        for k in range(lines):
            here[k] -= a * after[k]
    for k in range(lines):
        u[0, k] -= lower[0] * u[2, k]


@inner
def _solve_last_axis(u: Array, factors: Array, tile: Array) -> None:
    """Through a transposed tile, so that the recursion vectorises across lines."""
    lines, columns = u.shape
    for k in range(lines):
        for j in range(columns):
            tile[j, k] = u[k, j]
    _solve_first_axis(tile, factors)
    for k in range(lines):
        for j in range(columns):
            u[k, j] = tile[j, k]


@inner
def _solve_planes(
    start: int,
    stop: int,
    values: Array,
    lines: Array,
    flat: Array,
    total: Array,
    by_row: Array,
    by_column: Array,
    tile: Array,
) -> None:
    rows = values.shape[1]
    done = start
    for first in range(start * rows, stop * rows, _BLOCK):
        end = min(first + _BLOCK, stop * rows)
        _solve_last_axis(lines[first:end], by_column, tile)
        while (done + 1) * rows <= end:
            if rows > 1:
                _solve_first_axis(values[done], by_row)
            if len(total):
                plane, sums = flat[done], total[done]
                for j in range(plane.size):
                    sums[j] += plane[j]
            done += 1


@kernel
def solve_variance(
    start: int, stop: int, values: Array, total: Array, by_row: Array, by_column: Array
) -> None:
    """values = (I - c F_R)^-1 (I - c F_L)^-1 values on some spot nodes, and total += values
    unless it is empty."""
    nodes, rows, columns = values.shape
    lines, flat = values.reshape(-1, columns), values.reshape(nodes, -1)
    sums, tile = total.reshape(len(total), rows * columns), np.zeros((columns, _BLOCK))
    _solve_planes(start, stop, values, lines, flat, sums, by_row, by_column, tile)


@inner
def _entry(spot: Array, i: int, side: int, c: float) -> tuple[float, float, float]:
    return c * spot[i, 0, side], c * spot[i, 1, side], c * spot[i, 2, side]


@kernel
def factorise_spot(
    start: int, stop: int, pivots: Array, c: float, spot: Array, variance: Array, drift: Array
) -> None:
    """The inverse pivots of I - c F_x, shape (n, lines), on lines start to stop."""
    v, d = variance[start:stop], drift[start:stop]
    pivots[0, start:stop] = 0
    for i in range(len(pivots)):
        here, before = pivots[i, start:stop], pivots[max(i - 1, 0), start:stop]
        l0, l1, l2 = _entry(spot, i, 0, c)
        m0, m1, m2 = _entry(spot, i, 1, c)
        u0, u1, u2 = _entry(spot, max(i - 1, 0), 2, c)
        for j in range(stop - start):
            fill = (v[j] * l0 + d[j] * l1 + l2) * (v[j] * u0 + d[j] * u1 + u2) * before[j]
            here[j] = 1 / (1 - (v[j] * m0 + d[j] * m1 + m2) - fill)


@inner
def _solve_spot_lines(
    start: int,
    lines: int,
    f: Array,
    u: Array,
    pivots: Array,
    c: float,
    spot: Array,
    v: Array,
    d: Array,
) -> None:
    stop = start + lines
    for j in range(start, stop):
        u[0, j] = f[0, j] * pivots[0, j]
    for i in range(1, len(u)):
        here, before, pivot = u[i, start:stop], u[i - 1, start:stop], pivots[i, start:stop]
        if f is not u:
            given = f[i, start:stop]
            for j in range(lines):
                here[j] = given[j]
        a0, a1, a2 = _entry(spot, i, 0, c)
        for j in range(lines):
            here[j] = (here[j] + _TINY + (v[j] * a0 + d[j] * a1 + a2) * before[j]) * pivot[j]
    for i in range(len(u) - 2, -1, -1):
        here, after, pivot = u[i, start:stop], u[i + 1, start:stop], pivots[i, start:stop]
        a0, a1, a2 = _entry(spot, i, 2, c)
        for j in range(lines):
            here[j] += (v[j] * a0 + d[j] * a1 + a2) * pivot[j] * after[j]


@kernel
def solve_spot(
    start: int,
    stop: int,
    values: Array,
    out: Array,
    pivots: Array,
    c: float,
    spot: Array,
    variance: Array,
    drift: Array,
) -> None:
    """out = (I - c F_x)^-1 values, on lines start to stop. They may be one array."""
    f, u = values.reshape(pivots.shape), out.reshape(pivots.shape)
    v, d = variance[start:stop], drift[start:stop]
    _solve_spot_lines(start, stop - start, f, u, pivots, c, spot, v, d)


@kernel
def solve_line(
    start: int,
    stop: int,
    values: Array,
    out: Array,
    pivots: Array,
    c: float,
    spot: Array,
    variance: Array,
    drift: Array,
) -> None:
    """`solve_spot` for a model with no variance axis."""
    f, u = values.reshape(pivots.shape), out.reshape(pivots.shape)
    _solve_spot_lines(0, 1, f, u, pivots, c, spot, variance, drift)
