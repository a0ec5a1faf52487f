"""The spot-axis solve of an ADI step, with early exercise as an exact constraint."""

from __future__ import annotations

import numpy as np

from pidesplit.numerics._arrays import Array
from pidesplit.numerics._jit import inner, kernel

# Lines solved side by side. The blocks do not depend on the threads, so neither does the price.
_BLOCK = 32
# One pass solves a put or a call, and two a region with two edges. The rest is for odd payoffs.
_MOST_PASSES = 6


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
    for turn in range(_MOST_PASSES):
        towards = -step if turn % 2 else step
        _eliminate(work, c, spot, v, d, towards, lines)
        _project(work, towards, lines)
        if not _faults(work, c, spot, v, d, slack, lines):
            break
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
    if lines == 1:  # A plain 1 lets the compiler drop the loops over lines.
        _solve_block(0, 1, arrays, payoff, dt, c, spot, variance, drift, step, slack, work)
        return
    for block in range(start, stop):
        first = block * _BLOCK
        count = _BLOCK if block < blocks - 1 else lines - first
        v, d = variance[first:], drift[first:]
        _solve_block(first, count, arrays, payoff, dt, c, spot, v, d, step, slack, work)
