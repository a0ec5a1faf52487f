"""An exact O(n m) line solve for a three-point stencil with jump legs on both sides.

On a line, (A u)_i = three-point terms + up.reach_i . Y_(i+1) + down.reach_i . X_(i-1), where
Y_i = gain q_i + E_i Y_(i+1) gathers the kinks above and X those below. Going down from the top,
the Thomas sweep writes u_i and Y_i in terms of s_i, all that lies behind node i:

    s_i = (X_(i-1) without its share of u_i, u_(i-1)),     u_i = e_i . s_i + g_i,
    Y_i = P_i s_i + rho_i,                                 rho_i = W_i g_i + (terms in g_(i+1)).

A side is the tuple (gain, reach, decay, links, pairs): E_i is the diagonal `decay[i]`, plus
`links[i, k]` at row and column `pairs[k]`, above the diagonal and in order of row.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pidesplit.numerics._arrays import Array
from pidesplit.numerics._jit import inner, kernel

_TINY = 1e-150
# Lines gathered at a time: one cache line of each node.
_BLOCK = 8


@inner
def _carry(side: Any, i: int, state: Array, out: Array) -> None:
    """out = E_i state. They may be one array if there are no links."""
    _, _, decay, links, pairs = side
    for k in range(decay.shape[1]):
        out[k] = decay[i, k] * state[k]
    for k in range(len(pairs)):
        out[pairs[k, 0]] += links[i, k] * state[pairs[k, 1]]


@inner
def _step_back(down: Any, i: int, below: float, feed: Array, row: Array, out: Array) -> float:
    """row . s_(i+1) = out . s_i + (the result) u_i. `feed` is what u_i adds to the X of s."""
    gain, _, decay, links, pairs = down
    size = gain.size
    behind, own = 0.0, row[size]
    for k in range(size):
        out[k] = row[k] * decay[i, k]
        behind += row[k] * gain[k]
        own += row[k] * feed[k]
    for k in range(len(pairs)):
        out[pairs[k, 1]] += row[pairs[k, 0]] * links[i, k]
    out[size] = behind * below
    return own


@inner
def _factorise_line(
    c: float,
    near: Array,
    kinks: Array,
    feeds: Array,
    up: Any,
    down: Any,
    up_gain: Array,
    down_activity: Array,
    factors: Array,
    work: Array,
) -> None:
    ups, downs = up_gain.size, down_activity.size
    p, moved, e, e_moved = work[:ups], work[ups : 2 * ups], work[2 * ups], work[2 * ups + 1]
    p_own, reach, pairs = work[2 * ups + 2], up[1], up[4]
    for i in range(len(factors) - 1, -1, -1):
        w, result = factors[i, 3 : 3 + ups], factors[i, 3 + ups :]
        e_own = _step_back(down, i, kinks[0, i], feeds[i], e, e_moved)
        own = near[1, i] + near[2, i] * e_own
        for j in range(downs):
            result[j] = down_activity[j] * down[1][i, j]
            own += result[j] * down[0][j] * kinks[2, max(i - 1, 0)]
        result[downs] = near[0, i]
        for j in range(downs + 1):
            result[j] += near[2, i] * e_moved[j]
        for k in range(ups):
            p_own[k] = _step_back(down, i, kinks[0, i], feeds[i], p[k], moved[k])
            own += reach[i, k] * p_own[k]
            for j in range(downs + 1):
                result[j] += reach[i, k] * moved[k, j]
        pivot = 1 / (1 - c * own)
        factors[i, 0], factors[i, 1], factors[i, 2] = pivot, c * pivot * near[2, i], c * pivot
        for j in range(downs + 1):
            e[j] = result[j] = c * pivot * result[j]
            e_moved[j] *= kinks[2, i]
        e_moved[downs] += kinks[0, i]
        _carry(up, i, p_own, w)
        for k in range(ups):
            w[k] += up_gain[k] * (kinks[1, i] + kinks[2, i] * e_own)
            for j in range(downs + 1):
                p[k, j] = up_gain[k] * e_moved[j] + up[2][i, k] * moved[k, j] + w[k] * e[j] + _TINY
        for k in range(len(pairs)):
            for j in range(downs + 1):
                p[pairs[k, 0], j] += up[3][i, k] * moved[pairs[k, 1], j]


@kernel
def factorise_lines(
    start: int,
    stop: int,
    factors: Array,
    c: float,
    stencils: Array,
    weights: Array,
    kinks: Array,
    feeds: Array,
    up: Any,
    down: Any,
    up_gains: Array,
    down_activities: Array,
) -> None:
    """Fill `factors` (lines, n, 3 + ups + downs + 1) for I - c A, on lines start to stop.

    A line's three-point terms are weights[line] . stencils, where stencils is (terms, 3, n).
    """
    ups, downs = up_gains.shape[1], down_activities.shape[1]
    work = np.empty((2 * ups + 3, max(ups, downs + 1)))
    near = np.empty((3, stencils.shape[2]))
    for line in range(start, stop):
        work[:] = near[:] = 0.0
        for term in range(len(stencils)):
            for side in range(3):
                for i in range(near.shape[1]):
                    near[side, i] += weights[line, term] * stencils[term, side, i]
        gains, activities = up_gains[line], down_activities[line]
        _factorise_line(c, near, kinks, feeds, up, down, gains, activities, factors[line], work)


@inner
def _solve_line(
    u: Array,
    factors: Array,
    kinks: Array,
    feeds: Array,
    up: Any,
    down: Any,
    gain: Array,
    work: Array,
) -> None:
    ups, downs = gain.size, down[0].size
    rho, behind, moved = work[0], work[1], work[2]
    reach, down_gain = up[1], down[0]
    g = 0.0
    for i in range(u.size - 1, -1, -1):
        far, w = 0.0, factors[i, 3:]
        for k in range(ups):
            far += reach[i, k] * rho[k]
        kink = kinks[2, i] * g
        u[i] = g = factors[i, 0] * u[i] + factors[i, 1] * g + factors[i, 2] * far + _TINY
        _carry(up, i, rho, moved)
        for k in range(ups):
            rho[k] = moved[k] + w[k] * g + gain[k] * kink
    g = 0.0
    for i in range(u.size):
        e, kink = factors[i, 3 + ups :], kinks[0, i] * g
        g = u[i] + e[downs] * g
        for k in range(downs):
            g += e[k] * behind[k]
        u[i] = g
        _carry(down, i, behind, moved)
        for k in range(downs):
            behind[k] = moved[k] + down_gain[k] * kink + feeds[i, k] * g


@kernel
def solve_lines(
    start: int,
    stop: int,
    values: Array,
    factors: Array,
    kinks: Array,
    feeds: Array,
    up: Any,
    down: Any,
    up_gains: Array,
) -> None:
    """values = (I - c A)^-1 values, on lines start to stop."""
    u = values.reshape(len(values), -1)
    block, work = np.empty((_BLOCK, len(u))), np.empty((3, factors.shape[2]))
    for first in range(start, stop, _BLOCK):
        count = min(_BLOCK, stop - first)
        for i in range(len(u)):
            for j in range(count):
                block[j, i] = u[i, first + j]
        for j in range(count):
            work[:] = 0.0
            line = first + j
            _solve_line(block[j], factors[line], kinks, feeds, up, down, up_gains[line], work)
        for i in range(len(u)):
            for j in range(count):
                u[i, first + j] = block[j, i]
