"""The spot-axis solve of an ADI step, with early exercise as an exact constraint."""

from __future__ import annotations

import math

import numpy as np

from pidesplit.numerics._arrays import Array
from pidesplit.numerics._jit import inner, kernel

# Lines solved side by side. The blocks do not depend on the threads, so neither does the price.
_BLOCK = 32
# One pass solves a put or a call, and two a region with two edges. The rest is for odd payoffs.
_MOST_PASSES = 6
# A boundary this many nodes from an end of the axis stays on its node.
_MARGIN = 4
# Keeps a decaying recursion out of the slow subnormal numbers.
_TINY = 1e-150


def blocks_of(lines: int) -> int:
    return max(lines // _BLOCK, 1)


@inner
def _entry(spot: Array, i: int, side: int, c: float) -> tuple[float, float, float]:
    return c * spot[i, 0, side], c * spot[i, 1, side], c * spot[i, 2, side]


@inner
def _eliminate(
    work: Array, c: float, spot: Array, v: Array, d: Array, step: int, lines: int
) -> None:
    """y_i = slope_i y_(i + step) + (what is left in y_i). Node i is row i + 1 of a work array."""
    right, floor, held, slope, y = work[0], work[1], work[2], work[3], work[4]
    for k in range(len(spot)):
        i = k + 1 if step > 0 else len(spot) - k
        b0, b1, b2 = _entry(spot, i - 1, 1 - step, c)
        m0, m1, m2 = _entry(spot, i - 1, 1, c)
        a0, a1, a2 = _entry(spot, i - 1, 1 + step, c)
        given, low, low_ahead, was_held = right[i], floor[i], floor[i + step], held[i]
        e, g, e_behind, g_behind = slope[i], y[i], slope[i - step], y[i - step]
        for j in range(lines):
            behind, ahead = v[j] * b0 + d[j] * b1 + b2, v[j] * a0 + d[j] * a1 + a2
            diagonal = 1 - (v[j] * m0 + d[j] * m1 + m2) - behind * e_behind[j]
            total, pivot, least = given[j] + behind * g_behind[j], 1 / diagonal, low[j]
            stays = (was_held[j] > 0) & (diagonal * least - ahead * low_ahead[j] >= total)
            e[j] = 0.0 if stays else ahead * pivot
            g[j] = least if stays else total * pivot


@inner
def _project(work: Array, step: int, lines: int) -> None:
    floor, slope, y = work[1], work[3], work[4]
    nodes = len(y) - 2
    for k in range(nodes):
        i = nodes - k if step > 0 else k + 1
        here, ahead, e, low = y[i], y[i + step], slope[i], floor[i]
        for j in range(lines):
            value = here[j] + e[j] * ahead[j]
            here[j] = low[j] if low[j] > value else value


@inner
def _faults(
    work: Array, c: float, spot: Array, v: Array, d: Array, slack: float, lines: int
) -> int:
    """Leave the multipliers in `held`, and count those of the wrong sign or on a free node."""
    right, floor, held, y = work[0], work[1], work[2], work[4]
    faults = 0
    for i in range(len(spot)):
        b0, b1, b2 = _entry(spot, i, 0, c)
        m0, m1, m2 = _entry(spot, i, 1, c)
        a0, a1, a2 = _entry(spot, i, 2, c)
        below, here, above = y[i], y[i + 1], y[i + 2]
        given, low, result = right[i + 1], floor[i + 1], held[i + 1]
        for j in range(lines):
            own = (1 - (v[j] * m0 + d[j] * m1 + m2)) * here[j]
            residual = own - given[j] - (v[j] * b0 + d[j] * b1 + b2) * below[j]
            residual -= (v[j] * a0 + d[j] * a1 + a2) * above[j]
            multiplier = residual if (here[j] <= low[j]) & (residual > 0) else 0.0
            faults += abs(residual - multiplier) > slack + 1e-9 * (abs(own) + abs(given[j]))
            result[j] = multiplier
    return faults


@inner
def _weight(spot: Array, row: int, side: int, v: float, d: float) -> float:
    return v * spot[row - 1, 0, side] + d * spot[row - 1, 1, side] + spot[row - 1, 2, side]


@inner
def _paste(
    work: Array, row: int, j: int, dt: float, c: float, spot: Array, v: float, d: float, step: int
) -> float:
    """Put the boundary inside the cell from `row` to the exercised row + step, if it is there.
    Returns what that adds to y[row].

    By smooth pasting the excess w over the payoff is a parabola that starts at the boundary, and
    reaches `full` one cell from it. The stencil needs that parabola's value at the exercised
    neighbour, (sqrt(full) - sqrt(w))^2, where the grid holds 0. The difference is a source, which
    falls as w rises, so one quadratic in sqrt(w) gives both.
    """
    floor, held, slope, y = work[1], work[2], work[3], work[4]
    towards, away = _weight(spot, row, 1 + step, v, d), _weight(spot, row, 1 - step, v, d)
    if towards <= 0 or v * spot[row - 1, 0, 1] >= 0:
        return 0.0
    rate = max(held[row + step, j], held[row + 2 * step, j]) / dt
    stretch = spot[row - 1, 0, 1 - step] / spot[row - 1, 0, 1 + step]
    full = rate * stretch / (towards + away)
    # Where jumps outweigh the diffusion there is no such parabola, and the values say so.
    near, far, farther = row - step, row - 2 * step, row - 3 * step
    first, second = y[near, j] - floor[near, j], y[far, j] - floor[far, j]
    full = min(full, y[farther, j] - floor[farther, j] - 2 * second + first)
    diagonal = 1 - c * (_weight(spot, row, 1, v, d) + away * slope[near, j])
    excess = y[row, j] - floor[row, j]
    alone, gain = excess - held[row, j] / diagonal, dt * towards / diagonal
    if full <= 0 or diagonal <= 0 or not -gain * full < alone < full:
        return 0.0
    reach = math.sqrt(full)
    root = (gain * full + alone) / (gain * reach + math.sqrt(gain * (full - alone) + alone))
    change = root * root - excess
    held[row, j] = dt * towards * (reach - root) ** 2
    relief = c * _weight(spot, row + step, 1 - step, v, d) * change
    held[row + step, j] = max(held[row + step, j] - relief, 0.0)
    y[row, j] += change
    return change


@inner
def _find_slopes(
    work: Array, c: float, spot: Array, v: Array, d: Array, step: int, lines: int
) -> None:
    """The slopes that `_eliminate` would leave, without touching the solution."""
    held, slope = work[2], work[3]
    for k in range(len(spot)):
        i = k + 1 if step > 0 else len(spot) - k
        for j in range(lines):
            own = _weight(spot, i, 1, v[j], d[j])
            own += _weight(spot, i, 1 - step, v[j], d[j]) * slope[i - step, j]
            ahead = c * _weight(spot, i, 1 + step, v[j], d[j])
            slope[i, j] = 0.0 if held[i, j] > 0 else ahead / (1 - c * own)


@inner
def _count_edges(work: Array, row: int, step: int, lines: int) -> int:
    """On how many lines an exercise region that lies towards `step` ends at `row`."""
    inside, here, outside = work[2, row + step], work[2, row], work[2, row - step]
    edges = 0
    for j in range(lines):
        edges += (inside[j] > 0) & (here[j] > 0) & (outside[j] == 0)
    return edges


@inner
def _has_edge(work: Array, payoff: Array, step: int, lines: int) -> bool:
    for row in range(_MARGIN + 1, payoff.size + 1 - _MARGIN):
        if payoff[row - 1] > 0 and _count_edges(work, row, step, lines):
            return True
    return False


@inner
def _paste_edges(
    work: Array,
    payoff: Array,
    dt: float,
    c: float,
    spot: Array,
    v: Array,
    d: Array,
    step: int,
    lines: int,
) -> None:
    """Move each boundary that faces away from `step` off its node, and carry the change into the
    region where the option is held. It needs the slopes of an elimination towards `step`."""
    held, slope, y = work[2], work[3], work[4]
    nodes = len(spot)
    change, pending = work[0, 0], work[0, nodes + 1]  # Spare rows.
    for j in range(lines):
        change[j] = pending[j] = 0.0
    started = waiting = False
    for k in range(_MARGIN, nodes):
        row = nodes - k if step > 0 else k + 1
        if started:
            e, mu, values = slope[row], held[row], y[row]
            for j in range(lines):
                change[j] = change[j] * e[j] + _TINY if mu[j] == 0 else 0.0
                values[j] += change[j]
        seeking = k < nodes - _MARGIN and payoff[row - 1] > 0
        if waiting or (seeking and _count_edges(work, row, step, lines)):
            started, waiting = True, False
            for j in range(lines):
                edge = held[row + step, j] > 0 and held[row, j] > 0 and held[row - step, j] == 0
                # The boundary lies before the last exercised node, or else before the next.
                if pending[j] or (seeking and edge):
                    change[j] = _paste(work, row, j, dt, c, spot, v[j], d[j], step)
                    pending[j] = not (pending[j] or change[j])
                    waiting |= pending[j] > 0


@inner
def _solve_block(
    first: int,
    lines: int,
    arrays: tuple[Array, Array, Array, Array, Array],
    payoff: Array,
    dt: float,
    c: float,
    spot: Array,
    v: Array,
    d: Array,
    step: int,
    slack: float,
    work: Array,
) -> None:
    values, out, total, source, multiplier = arrays
    for i in range(len(spot)):
        f, u, mu = values[i, first:], total[i, first:], multiplier[i, first:]
        right, floor, held, paid = work[0, i + 1], work[1, i + 1], work[2, i + 1], payoff[i]
        for j in range(lines):
            right[j], floor[j], held[j] = f[j] - dt * mu[j], paid - u[j], mu[j]
    towards = -step
    for _ in range(_MOST_PASSES):
        towards = -towards
        _eliminate(work, c, spot, v, d, towards, lines)
        _project(work, towards, lines)
        if not _faults(work, c, spot, v, d, slack, lines):
            break
    for turn in range(2):
        if turn:
            towards = -towards
            if not _has_edge(work, payoff, towards, lines):
                break
            _find_slopes(work, c, spot, v, d, towards, lines)
        _paste_edges(work, payoff, dt, c, spot, v, d, towards, lines)
    rate = 1 / dt
    for i in range(len(spot)):
        result, gained, mu = out[i, first:], source[i, first:], multiplier[i, first:]
        held, y = work[2, i + 1], work[4, i + 1]
        for j in range(lines):
            gained[j] += held[j] - dt * mu[j]
            mu[j] = held[j] * rate
        for j in range(lines):
            result[j] = y[j]


@kernel
def solve_with_exercise(
    start: int,
    stop: int,
    values: Array,
    out: Array,
    total: Array,
    source: Array,
    multiplier: Array,
    payoff: Array,
    dt: float,
    c: float,
    spot: Array,
    variance: Array,
    drift: Array,
    step: int,
    slack: float,
) -> None:
    """Solve (I - c F_x) y = values + dt (mu - multiplier) with total + y >= payoff, mu >= 0 and
    one of the two tight at each node. Then out = y, source gains the correction and multiplier
    = mu. On blocks start to stop of the lines. `values`, `out` and `source` may be one array.

    Each pass is Brennan and Schwartz's: it eliminates in the direction `step` and projects on the
    way back. As in Cryer's method it also keeps the nodes that were exercised, until the
    elimination shows them to be free, and passes alternate until the residual is within `slack`.
    That leaves each boundary on a node, at an O(h^2) cost that depends on its true place in the
    cell. So it is then moved there, and mu at its first free node is the cell's exercised share.
    """
    shape = nodes, lines = len(values), variance.size
    arrays = (
        values.reshape(shape),
        out.reshape(shape),
        total.reshape(shape),
        source.reshape(shape),
        multiplier.reshape(shape),
    )
    blocks = max(lines // _BLOCK, 1)
    work = np.empty((5, nodes + 2, lines - (blocks - 1) * _BLOCK))
    work[:, 0] = work[:, -1] = 0.0
    for block in range(start, stop):
        first = block * _BLOCK
        count = _BLOCK if block < blocks - 1 else lines - first
        v, d = variance[first:], drift[first:]
        _solve_block(first, count, arrays, payoff, dt, c, spot, v, d, step, slack, work)


@kernel
def solve_line_with_exercise(
    start: int,
    stop: int,
    values: Array,
    out: Array,
    total: Array,
    source: Array,
    multiplier: Array,
    payoff: Array,
    dt: float,
    c: float,
    spot: Array,
    variance: Array,
    drift: Array,
    step: int,
    slack: float,
) -> None:
    """`solve_with_exercise` for one line. A plain 1 lets the compiler drop the loops over lines."""
    shape = len(values), 1
    arrays = (
        values.reshape(shape),
        out.reshape(shape),
        total.reshape(shape),
        source.reshape(shape),
        multiplier.reshape(shape),
    )
    work = np.zeros((5, len(values) + 2, 1))
    _solve_block(0, 1, arrays, payoff, dt, c, spot, variance, drift, step, slack, work)
