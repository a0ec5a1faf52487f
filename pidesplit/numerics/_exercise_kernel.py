"""The spot-axis solve of an ADI step, with early exercise as an exact constraint."""

from __future__ import annotations

import numpy as np

from pidesplit.numerics._arrays import Array
from pidesplit.numerics._jit import inner, kernel

# Lines gathered at a time: one cache line of each node.
_BLOCK = 8
# One pass solves a put or a call, and two a region with two edges. The rest is for odd payoffs.
_MOST_PASSES = 6


@inner
def _one_line(
    right: Array, floor: Array, held: Array, matrix: Array, step: int, slope: Array, y: Array
) -> float:
    """One pass on one line, whose arrays have a ghost node at each end. Returns the largest
    multiplier of the wrong sign or on a free node, and leaves the multipliers in `held`."""
    nodes = right.size - 2
    first = 1 if step > 0 else nodes
    e = g = 0.0
    for k in range(nodes):
        i = first + step * k
        behind, ahead = matrix[1 - step, i], matrix[1 + step, i]
        diagonal, given = 1 - matrix[1, i] - behind * e, right[i] + behind * g
        if held[i] > 0 and diagonal * floor[i] - ahead * floor[i + step] >= given:
            e, g = 0.0, floor[i]
        else:
            e, g = ahead / diagonal, given / diagonal
        slope[i], y[i] = e, g
    g = 0.0
    for k in range(nodes - 1, -1, -1):
        i = first + step * k
        g = max(y[i] + slope[i] * g, floor[i])
        y[i] = g
    worst = 0.0
    for i in range(1, nodes + 1):
        near = matrix[0, i] * y[i - 1] + matrix[2, i] * y[i + 1]
        own = (1 - matrix[1, i]) * y[i]
        residual = own - near - right[i]
        held[i] = max(residual, 0.0) if y[i] <= floor[i] else 0.0
        worst = max(worst, abs(residual - held[i]) - 1e-9 * (abs(own) + abs(right[i])))
    return worst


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
    = mu. On lines start to stop. `values`, `out` and `source` may be one array.

    Each pass is Brennan and Schwartz's: it eliminates in the direction `step` and projects on the
    way back. As in Cryer's method it also keeps the nodes that were exercised, until the
    elimination shows them to be free, and passes alternate until the residual is within `slack`.
    """
    nodes = len(values)
    f, u, mu = values.reshape(nodes, -1), total.reshape(nodes, -1), multiplier.reshape(nodes, -1)
    result, sources = out.reshape(nodes, -1), source.reshape(nodes, -1)
    lines = min(_BLOCK, stop - start)
    right, floor, held, y = np.zeros((4, lines, nodes + 2))
    matrix, slope = np.zeros((3, nodes + 2)), np.zeros(nodes + 2)
    entries = np.ascontiguousarray(spot[:, :3].transpose(2, 1, 0)) * c
    for first in range(start, stop, lines):
        count = min(lines, stop - first)
        for i in range(nodes):
            for j in range(count):
                held[j, i + 1] = mu[i, first + j]
                right[j, i + 1] = f[i, first + j] - dt * mu[i, first + j]
                floor[j, i + 1] = payoff[i] - u[i, first + j]
        for j in range(count):
            v, d = variance[first + j], drift[first + j]
            for side in range(3):
                for i in range(nodes):
                    matrix[side, i + 1] = (
                        v * entries[side, 0, i] + d * entries[side, 1, i] + entries[side, 2, i]
                    )
            for turn in range(_MOST_PASSES):
                towards = -step if turn % 2 else step
                if _one_line(right[j], floor[j], held[j], matrix, towards, slope, y[j]) <= slack:
                    break
        for i in range(nodes):
            for j in range(count):
                sources[i, first + j] += held[j, i + 1] - dt * mu[i, first + j]
                result[i, first + j] = y[j, i + 1]
                mu[i, first + j] = held[j, i + 1] / dt
