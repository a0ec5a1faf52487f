"""Compiled O(n m) sweeps for a jump leg: n nodes, m exponential states.

Values have shape (n, rows, columns), and the loops vectorise over the columns. Arrays that depend
on the activity have a row axis and a column axis, each of length 1 where they do not vary. All
coefficients are in the order of the jumps, so for a down leg node i is values[n - 1 - i].
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pidesplit.numerics._arrays import Array
from pidesplit.numerics._jit import inner, kernel

# Added to what feeds a recursion, so that it never decays into slow subnormal numbers.
_TINY = 1e-150


@kernel
def exponential_cells(
    rates: Array,
    sign: float,
    widths: Array,
    inverse_mass: Array,
    own: Array,
    reach: Array,
    decay: Array,
) -> None:
    """Fill the zeroed arrays of `Cells` for a plain sum of exponentials."""
    for i, width in enumerate(widths):
        for k, rate in enumerate(rates):
            z = rate * width
            scale = width / (rate * (rate - sign))
            lost = -math.expm1(-z)
            if z < 1e-2:
                second = 1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z / 720)))
            else:
                second = (z - lost) / z**2
            decay[i, k] = 1 - lost
            reach[i, k] = own[i, k] * decay[i, k] + scale * (lost / z - second) * inverse_mass[i]
            own[i + 1, k] = scale * second * inverse_mass[i + 1]


@inner
def _carry(
    state: Any, total: Any, source: Any, gain: Any, reach: Array, decay: Array, links: Array
) -> None:
    """One node of the recursion: total = reach . state, then state = gain source + E state."""
    size, columns = state.shape
    for j in range(columns):
        total[j] = 0
    for k in range(size):
        line, gains, weight, keep = state[k], gain[k], reach[k], decay[k]
        if gains.size == 1:
            shared = gains[0]
            for j in range(columns):
                total[j] += weight * line[j]
                line[j] = shared * source[j] + keep * line[j]
        else:
            for j in range(columns):
                total[j] += weight * line[j]
                line[j] = gains[j] * source[j] + keep * line[j]
        if k < links.shape[0]:
            for later in range(k + 1, size):
                link, other = links[k, later], state[later]
                for j in range(columns):
                    line[j] += link * other[j]


@inner
def _carry_one(state: Any, source: Any, gain: Any, reach: Array, decay: Array) -> Any:
    """`_carry` for one line without links, where it is the states that vectorise."""
    total = 0 * source
    for k in range(decay.size):
        total += reach[k] * state[k]
        state[k] = gain[k] * source + decay[k] * state[k]
    return total


@inner
def _apply_line(
    u: Array,
    out: Array,
    scale: float,
    stencils: Array,
    local: Array,
    gain: Array,
    reach: Array,
    decay: Array,
    state: Array,
) -> None:
    for i in range(u.size - 1, -1, -1):
        behind, ahead = u[max(i - 1, 0)] - u[i], u[min(i + 1, u.size - 1)] - u[i]
        kink = stencils[i, 0] * behind + stencils[i, 1] * ahead + _TINY
        far = _carry_one(state, kink, gain, reach[i], decay[i])
        out[i] += scale * (local[i, 0] * behind + local[i, 1] * ahead + far)


@inner
def _apply_row(
    values: Array,
    out: Array,
    row: int,
    step: int,
    scale: float,
    stencils: Array,
    local: Array,
    gain: Array,
    reach: Array,
    decay: Array,
    links: Array,
    work: Array,
) -> None:
    last, columns = values.shape[0] - 1, values.shape[2]
    level = min(row, gain.shape[0] - 1)
    kink, total, state = work[0], work[1], work[2:]
    origin = 0 if step > 0 else last
    for i in range(last, -1, -1):
        behind = values[origin + step * max(i - 1, 0), row]
        here = values[origin + step * i, row]
        ahead = values[origin + step * min(i + 1, last), row]
        q_behind, q_ahead = stencils[i, 0], stencils[i, 1]
        for j in range(columns):
            kink[j] = q_behind * (behind[j] - here[j]) + q_ahead * (ahead[j] - here[j]) + _TINY
        _carry(state, total, kink, gain[level], reach[i], decay[i], links[i])
        result, w_behind, w_ahead = (
            out[origin + step * i, row],
            local[i, level, 0],
            local[i, level, 1],
        )
        for j in range(columns):
            near = w_behind[j] * (behind[j] - here[j]) + w_ahead[j] * (ahead[j] - here[j])
            result[j] += scale * (near + total[j])


@kernel
def add_jumps(
    start: int,
    stop: int,
    values: Array,
    out: Array,
    step: int,
    scale: float,
    stencils: Array,
    local: Array,
    gain: Array,
    reach: Array,
    decay: Array,
    links: Array,
) -> None:
    """out += scale J values, on rows start to stop.

    `stencils` (n, 2) and `local` (n, rows, 2, columns) weigh the differences to the node behind
    and the node ahead, for q and for the three-point part of J. `gain` is (rows, m, columns).
    """
    work = np.empty((decay.shape[1] + 2, values.shape[2]))
    for row in range(start, stop):
        work[:] = 0
        _apply_row(values, out, row, step, scale, stencils, local, gain, reach, decay, links, work)


@kernel
def add_jumps_to_line(
    start: int,
    stop: int,
    values: Array,
    out: Array,
    step: int,
    scale: float,
    stencils: Array,
    local: Array,
    gain: Array,
    reach: Array,
    decay: Array,
    links: Array,
) -> None:
    """`add_jumps` for one line with no links."""
    line, result, state = values[::step, 0, 0], out[::step, 0, 0], np.zeros(gain.size)
    _apply_line(
        line, result, scale, stencils, local.reshape(-1, 2), gain.ravel(), reach, decay, state
    )


@kernel
def factorise(
    start: int,
    stop: int,
    pivots: Any,
    gains: Any,
    c: Any,
    stencils: Array,
    local: Array,
    gain: Array,
    reach: Array,
    decay: Array,
    links: Array,
) -> None:
    """Eliminate (I - c J) from the far end, for rows start to stop of c, shape (rows, columns).

    It leaves u_i = e_i u_(i-1) + g_i and Y_i = P_i u_(i-1) + W_i g_i + Z_i, where g and Z follow
    from the right side f by g_i = n_i f_i + a_i g_(i+1) + c n_i reach_i . Z_(i+1) and
    Z_i = gains_i g_(i+1) + E_i Z_(i+1). `pivots` (n, rows, 4, columns) takes n, a, c n and e.
    """
    nodes, size = decay.shape
    for row in range(start, stop):
        for column in range(c.shape[1]):
            step = c[row, column]
            p, w = np.zeros(size, c.dtype), np.zeros(size, c.dtype)
            e = 0 * step
            for i in range(nodes - 1, -1, -1):
                behind, ahead = local[i, 0], local[i, 1]
                diagonal, onward = ahead * (e - 1) - behind, ahead + 0 * step
                for k in range(size):
                    diagonal += reach[i, k] * p[k]
                    onward += reach[i, k] * w[k]
                kink = stencils[i, 1] * (e - 1) - stencils[i, 0]
                pivot = 1 / (1 - step * diagonal)
                e = step * behind * pivot
                pivots[i, row, 0, column] = pivot
                pivots[i, row, 1, column] = step * pivot * onward
                pivots[i, row, 2, column] = step * pivot
                pivots[i, row, 3, column] = e
                for k in range(size):
                    moved_p, moved_w = decay[i, k] * p[k], decay[i, k] * w[k]
                    if k < links.shape[1]:
                        for later in range(k + 1, size):
                            moved_p += links[i, k, later] * p[later]
                            moved_w += links[i, k, later] * w[later]
                    gains[i, row, k, column] = gain[k] * stencils[i, 1] + moved_w
                    w[k] = gain[k] * kink + moved_p
                    p[k] = gain[k] * stencils[i, 0] + w[k] * e


@inner
def _solve_line(
    u: Array,
    keep: float,
    scale: Any,
    pivots: Any,
    gains: Any,
    reach: Array,
    decay: Array,
    partial: Any,
    state: Any,
) -> None:
    solved = g = 0 * scale
    for i in range(u.size - 1, -1, -1):
        far = _carry_one(state, g, gains[i], reach[i], decay[i])
        partial[i] = g = pivots[i, 0] * u[i] + _TINY + pivots[i, 1] * g + pivots[i, 2] * far
    for i in range(u.size):
        solved = partial[i] + pivots[i, 3] * solved
        u[i] = keep * u[i] + (scale * solved).real


@inner
def _solve_row(
    values: Array,
    row: int,
    step: int,
    keep: float,
    scale: Any,
    pivots: Any,
    gains: Any,
    reach: Array,
    decay: Array,
    links: Array,
    partial: Any,
    work: Any,
) -> None:
    last, columns = values.shape[0] - 1, values.shape[2]
    level = min(row, gains.shape[1] - 1)
    total, solved, state = work[0], work[1], work[2:]
    origin = 0 if step > 0 else last
    for i in range(last, -1, -1):
        given, here, ahead = values[origin + step * i, row], partial[i], partial[i + 1]
        _carry(state, total, ahead, gains[i, level], reach[i], decay[i], links[i])
        own, onward, far = pivots[i, level, 0], pivots[i, level, 1], pivots[i, level, 2]
        if own.size == 1:
            a, b, c = own[0], onward[0], far[0]
            for j in range(columns):
                here[j] = a * given[j] + c * total[j] + _TINY + b * ahead[j]
        else:
            for j in range(columns):
                here[j] = own[j] * given[j] + far[j] * total[j] + _TINY + onward[j] * ahead[j]
    for i in range(last + 1):
        here, back = partial[i], pivots[i, level, 3]
        if back.size == 1:
            e = back[0]
            for j in range(columns):
                solved[j] = here[j] + e * solved[j]
        else:
            for j in range(columns):
                solved[j] = here[j] + back[j] * solved[j]
        result = values[origin + step * i, row]
        for j in range(columns):
            result[j] = keep * result[j] + (scale * solved[j]).real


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
    """values = keep values + Re(scale (I - c J)^-1 values), on rows start to stop."""
    nodes, size = decay.shape
    partial = np.empty((nodes + 1, values.shape[2]), pivots.dtype)
    for j in range(values.shape[2]):
        partial[nodes, j] = 0
    work = np.zeros((size + 2, values.shape[2]), pivots.dtype)
    for row in range(start, stop):
        work[:] = 0
        _solve_row(
            values, row, step, keep, scale, pivots, gains, reach, decay, links, partial, work
        )


@kernel
def solve_jumps_on_line(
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
    """`solve_jumps` for one line with no links."""
    nodes, size = decay.shape
    partial, state = np.empty(nodes, pivots.dtype), np.zeros(size, pivots.dtype)
    line, own, fed = values[::step, 0, 0], pivots.reshape(nodes, 4), gains.reshape(nodes, size)
    _solve_line(line, keep, scale, own, fed, reach, decay, partial, state)
