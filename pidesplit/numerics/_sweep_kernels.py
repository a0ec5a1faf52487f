"""Compiled O(n m) sweeps for a jump leg: n nodes, m exponential states.

Values have shape (n, rows, columns), and the lanes are columns. An array that depends on the
activity ends with a row axis and a column axis, each of length 1 where it does not vary; these are
its levels. All coefficients are in the order of the jumps, so for a down leg node i is
values[n - 1 - i]. On a single line the lanes are the states instead.

Kernels are called as `Workers.bound` describes. `scale` of a product and c are in units of dt.
"""

from __future__ import annotations

import math
from typing import Any

from pidesplit.numerics._arrays import Array
from pidesplit.numerics._jit import inner, kernel
from pidesplit.numerics._lanes import (
    WIDTH,
    Lanes,
    Mask,
    load,
    load_or_spread,
    prefetch,
    real,
    spread,
    store,
    sum_of,
    within,
)

# Added to what feeds a recursion, so that it never decays into slow subnormal numbers.
_TINY = 1e-150
# The factors of a node: these four, and then a gain for each state.
_OWN, _ONWARD, _FAR, _BACK, GAINS = range(5)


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
    for i in range(widths.size):
        for k in range(rates.size):
            z = rates[k] * widths[i]
            scale = widths[i] / (rates[k] * (rates[k] - sign))
            lost = -math.expm1(-z)
            if z < 1e-2:
                second = 1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z / 720)))
            else:
                second = (z - lost) / (z * z)
            decay[i, k] = 1 - lost
            reach[i, k] = own[i, k] * decay[i, k] + scale * (lost / z - second) * inverse_mass[i]
            own[i + 1, k] = scale * second * inverse_mass[i + 1]


@inner
def _carry(
    scratch: Any,
    place: int,
    source: Lanes,
    gains: Any,
    at: int,
    inside: Mask,
    i: int,
    reach: Array,
    decay: Array,
    links: Array,
) -> Lanes:
    """One node of the recursion: the result is reach . state, and state = gain source + E state.
    The states start at `place` in the scratch, and the gains `at` an index of theirs."""
    size, levels, shared = decay.shape[1], gains.shape[-2] * gains.shape[-1], gains.shape[-1] == 1
    total = 0.0 * source
    for k in range(size):
        state = load(scratch, place + WIDTH * k)
        total += reach[i, k] * state
        gain = load_or_spread(gains, at + levels * k, inside, shared)
        state = gain * source + decay[i, k] * state
        if k < links.shape[1]:
            for later in range(k + 1, size):
                state += links[i, k, later] * load(scratch, place + WIDTH * later)
        store(scratch, place + WIDTH * k, state)
    return total


@kernel
def add_jumps(
    start: int,
    stop: int,
    scratch: Array,
    values: Array,
    out: Array,
    step: int,
    scale: float,
    stencils: Array,
    local: Array,
    gains: Array,
    reach: Array,
    decay: Array,
    links: Array,
    dt: float,
) -> None:
    """out += scale J values, on rows start to stop.

    `stencils` (n, 2) and `local` (n, 2, levels) weigh the differences to the node behind and the
    node ahead, for q and for the three-point part of J. `gains` is (m, levels).
    """
    (nodes, rows, columns), (size, by_row, by_column) = values.shape, gains.shape
    levels, shared, plane = by_row * by_column, by_column == 1, step * rows * columns
    for row in range(start, stop):
        for place in range(0, size * (columns + WIDTH), WIDTH):
            store(scratch, place, spread(0.0))
        level, origin = min(row, by_row - 1) * by_column, row * columns
        origin -= 0 if step > 0 else (nodes - 1) * plane
        for i in range(nodes - 1, -1, -1):
            for j in range(0, columns, WIDTH):
                inside, at, own = (
                    within(j, columns),
                    origin + i * plane + j,
                    level + j * (1 - shared),
                )
                here = load(values, at, inside)
                behind = load(values, at - plane * (i > 0), inside) - here
                ahead = load(values, at + plane * (i < nodes - 1), inside) - here
                kink = stencils[i, 0] * behind + stencils[i, 1] * ahead + _TINY
                total = _carry(scratch, size * j, kink, gains, own, inside, i, reach, decay, links)
                own += 2 * i * levels
                total += load_or_spread(local, own, inside, shared) * behind
                total += load_or_spread(local, own + levels, inside, shared) * ahead
                store(out, at, load(out, at, inside) + scale * dt * total, inside)
                prefetch(values, at + columns)
                prefetch(out, at + columns)


@kernel
def factorise(
    start: int,
    stop: int,
    scratch: Any,
    activity: Array,
    factors: Any,
    c: Any,
    stencils: Array,
    local: Array,
    gain: Array,
    reach: Array,
    decay: Array,
    links: Array,
    dt: float,
) -> None:
    """Eliminate (I - c a J) from the far end for each activity a, unless that is done already.

    It leaves u_i = e_i u_(i-1) + g_i and Y_i = P_i u_(i-1) + W_i g_i + Z_i, where g and Z follow
    from the right side f by g_i = n_i f_i + a_i g_(i+1) + c n_i reach_i . Z_(i+1) and
    Z_i = gains_i g_(i+1) + E_i Z_(i+1). `factors`, from `Factorisations` of shape
    (1, n, 4 + m, levels), takes n, a, c n, e and the gains.
    """
    (nodes, size), levels = decay.shape, activity.size
    if factors[0, nodes, 0, 0, 0] == c * dt:
        return
    factors[0, nodes, 0, 0, 0] = c * dt
    for j in range(0, levels, WIDTH):
        inside = within(j, levels)
        step = c * dt * load(activity, j, inside)
        e = 0.0 * step
        for k in range(2 * size):  # P and W, in turns.
            store(scratch, WIDTH * k, e)
        for i in range(nodes - 1, -1, -1):
            at, behind, ahead = i * (GAINS + size) * levels + j, local[i, 0], local[i, 1]
            diagonal, onward = ahead * (e - 1.0) - behind, ahead + 0.0 * e
            for k in range(size):
                diagonal += reach[i, k] * load(scratch, 2 * WIDTH * k)
                onward += reach[i, k] * load(scratch, 2 * WIDTH * k + WIDTH)
            kink = stencils[i, 1] * (e - 1.0) - stencils[i, 0]
            pivot = 1.0 / (1.0 - step * diagonal)
            e = step * behind * pivot
            store(factors, at + _OWN * levels, pivot, inside)
            store(factors, at + _ONWARD * levels, step * pivot * onward, inside)
            store(factors, at + _FAR * levels, step * pivot, inside)
            store(factors, at + _BACK * levels, e, inside)
            for k in range(size):
                place = 2 * WIDTH * k
                p, w = (
                    decay[i, k] * load(scratch, place),
                    decay[i, k] * load(scratch, place + WIDTH),
                )
                for later in range(k + 1, size if k < links.shape[1] else 0):
                    p += links[i, k, later] * load(scratch, 2 * WIDTH * later)
                    w += links[i, k, later] * load(scratch, 2 * WIDTH * later + WIDTH)
                store(factors, at + (GAINS + k) * levels, gain[k] * stencils[i, 1] + w, inside)
                w = gain[k] * kink + p
                store(scratch, place, gain[k] * stencils[i, 0] + w * e)
                store(scratch, place + WIDTH, w)


@kernel
def solve_jumps(
    start: int,
    stop: int,
    scratch: Any,
    values: Array,
    step: int,
    keep: float,
    scale: Any,
    factors: Any,
    reach: Array,
    decay: Array,
    links: Array,
    dt: float,
) -> None:
    """values = keep values + Re(scale (I - c J)^-1 values), on rows start to stop. The scratch
    holds the states, and then g at each node."""
    (nodes, rows, columns), (_, _, terms, by_row, by_column) = values.shape, factors.shape
    levels, shared, plane = by_row * by_column, by_column == 1, step * rows * columns
    size, width, zero = terms - GAINS, -(-columns // WIDTH) * WIDTH, spread(0 * scale)
    for row in range(start, stop):
        for place in range(0, (size + 1) * width, WIDTH):
            store(scratch, place, zero)
        level, origin = min(row, by_row - 1) * by_column, row * columns
        origin -= 0 if step > 0 else (nodes - 1) * plane
        for i in range(nodes - 1, -1, -1):
            for j in range(0, columns, WIDTH):
                inside, place = within(j, columns), (size + nodes - i) * width + j
                own, at = i * terms * levels + level + j * (1 - shared), origin + i * plane + j
                ahead, gains = load(scratch, place - width), own + GAINS * levels
                g = _carry(scratch, size * j, ahead, factors, gains, inside, i, reach, decay, links)
                g *= load_or_spread(factors, own + _FAR * levels, inside, shared)
                g += load_or_spread(factors, own, inside, shared) * load(values, at, inside) + _TINY
                g += load_or_spread(factors, own + _ONWARD * levels, inside, shared) * ahead
                store(scratch, place, g)
                prefetch(values, at + columns)
        for j in range(0, columns, WIDTH):
            inside, solved, own = within(j, columns), zero, level + j * (1 - shared)
            for i in range(nodes):
                back = load_or_spread(factors, (i * terms + _BACK) * levels + own, inside, shared)
                solved = back * solved + load(scratch, (size + nodes - i) * width + j)
                at = origin + i * plane + j
                store(values, at, keep * load(values, at, inside) + real(scale * solved), inside)


@kernel
def solve_jumps_transposed(
    start: int,
    stop: int,
    scratch: Any,
    values: Array,
    step: int,
    keep: float,
    scale: Any,
    factors: Any,
    reach: Array,
    decay: Array,
    links: Array,
    dt: float,
) -> None:
    """`solve_jumps` for J': its two sweeps, each the other way and in the other order."""
    (nodes, rows, columns), (_, _, terms, by_row, by_column) = values.shape, factors.shape
    levels, shared, plane = by_row * by_column, by_column == 1, step * rows * columns
    size, zero = terms - GAINS, spread(0 * scale)
    for row in range(start, stop):
        level, origin = min(row, by_row - 1) * by_column, row * columns
        origin -= 0 if step > 0 else (nodes - 1) * plane
        for j in range(0, columns, WIDTH):
            inside, own, carried = within(j, columns), level + j * (1 - shared), zero
            for i in range(nodes - 1, -1, -1):
                g = carried + (load(values, origin + i * plane + j, inside) + _TINY)
                store(scratch, WIDTH * (size + i), g)
                back = (i * terms + _BACK) * levels + own
                carried = load_or_spread(factors, back, inside, shared) * g
            carried = zero
            for k in range(size):
                store(scratch, WIDTH * k, zero)
            for i in range(nodes):
                at, first = origin + i * plane + j, i * terms * levels + own
                g = load(scratch, WIDTH * (size + i)) + carried
                solved = scale * load_or_spread(factors, first, inside, shared) * g
                store(values, at, keep * load(values, at, inside) + real(solved), inside)
                carried = load_or_spread(factors, first + _ONWARD * levels, inside, shared) * g
                fed = load_or_spread(factors, first + _FAR * levels, inside, shared) * g
                for k in range(size - 1, -1, -1):
                    state, gain = load(scratch, WIDTH * k), first + (GAINS + k) * levels
                    carried += load_or_spread(factors, gain, inside, shared) * state
                    state = decay[i, k] * state + reach[i, k] * fed
                    for earlier in range(min(k, links.shape[1])):
                        state += links[i, earlier, k] * load(scratch, WIDTH * earlier)
                    store(scratch, WIDTH * k, state)


@inner
def _carry_states(
    scratch: Any, source: Any, gains: Any, at: int, i: int, reach: Array, decay: Array
) -> Any:
    """`_carry` for one line without links."""
    size, total = decay.shape[1], spread(0 * source)
    for k in range(0, size, WIDTH):
        inside, state = within(k, size), load(scratch, k)
        total += load(reach, i * size + k, inside) * state
        state *= load(decay, i * size + k, inside)
        store(scratch, k, load(gains, at + k, inside) * source + state)
    return sum_of(total)


@kernel
def add_jumps_to_line(
    start: int,
    stop: int,
    scratch: Array,
    values: Array,
    out: Array,
    step: int,
    scale: float,
    stencils: Array,
    local: Array,
    gains: Array,
    reach: Array,
    decay: Array,
    links: Array,
    dt: float,
) -> None:
    """`add_jumps` for one line with no links."""
    last = len(values) - 1
    for k in range(0, len(gains), WIDTH):
        store(scratch, k, spread(0.0))
    for i in range(last, -1, -1):
        node = i if step > 0 else last - i
        behind = values[node - step * (i > 0), 0, 0] - values[node, 0, 0]
        ahead = values[node + step * (i < last), 0, 0] - values[node, 0, 0]
        kink = stencils[i, 0] * behind + stencils[i, 1] * ahead + _TINY
        near = local[i, 0, 0, 0] * behind + local[i, 1, 0, 0] * ahead
        far = _carry_states(scratch, kink, gains, 0, i, reach, decay)
        out[node, 0, 0] += scale * dt * (near + far)


@kernel
def solve_jumps_on_line(
    start: int,
    stop: int,
    scratch: Any,
    values: Array,
    step: int,
    keep: float,
    scale: Any,
    factors: Any,
    reach: Array,
    decay: Array,
    links: Array,
    dt: float,
) -> None:
    """`solve_jumps` for one line with no links."""
    last, terms = len(values) - 1, factors.shape[2]
    solved = g = 0 * scale
    for k in range(0, terms, WIDTH):
        store(scratch, k, spread(g))
    for i in range(last, -1, -1):
        far = _carry_states(scratch, g, factors, i * terms + GAINS, i, reach, decay)
        fed = factors[0, i, _OWN, 0, 0] * values[i if step > 0 else last - i, 0, 0] + _TINY
        g = factors[0, i, _FAR, 0, 0] * far + (factors[0, i, _ONWARD, 0, 0] * g + fed)
        scratch[terms + WIDTH + i] = g
    for i in range(last + 1):
        node = i if step > 0 else last - i
        solved = factors[0, i, _BACK, 0, 0] * solved + scratch[terms + WIDTH + i]
        values[node, 0, 0] = keep * values[node, 0, 0] + (scale * solved).real
