"""Polynomial interpolation on uneven nodes."""

from __future__ import annotations

from typing import Any

import numpy as np

from pidesplit.numerics import Array
from pidesplit.numerics._jit import kernel

POINTS = 6
# A stencil is moved off centre only if that makes it this many times smoother.
_SMOOTHER = 8.0


@kernel
def lagrange_weights(nodes: Array, x: float) -> Array:
    """The weights of the value and of its first two derivatives at x, shape (3, nodes)."""
    weights = np.empty((3, nodes.size))
    for j in range(nodes.size):
        value, first, second = 1.0, 0.0, 0.0
        for k in range(nodes.size):
            if k != j:
                scale = 1 / (nodes[j] - nodes[k])
                second = (second * (x - nodes[k]) + 2 * first) * scale
                first = (first * (x - nodes[k]) + value) * scale
                value *= (x - nodes[k]) * scale
        weights[0, j], weights[1, j], weights[2, j] = value, first, second
    return weights


@kernel
def centred_start(nodes: Array, x: float, points: int) -> int:
    low, high = 0, nodes.size  # np.searchsorted takes longer to compile than all of this file.
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if nodes[middle] < x else (low, middle)
    return max(min(low - points // 2, nodes.size - points), 0)


@kernel
def _roughness(nodes: Array, values: Array) -> float:
    """The size of the highest divided difference."""
    table = values.copy()
    for order in range(1, nodes.size):
        for j in range(nodes.size - order):
            table[j] = (table[j + 1] - table[j]) / (nodes[j + order] - nodes[j])
    return abs(table[0])


@kernel
def read_line(nodes: Array, values: Array, other: Array, targets: Array) -> Array:
    """The value, its two derivatives and `other` at each target, shape (4, targets).

    The quintic's stencil shifts to one side of a kink, so that Greeks do not oscillate there.
    """
    points = min(POINTS, nodes.size)
    result = np.zeros((4, targets.size))
    for t, x in enumerate(targets):
        centre = best = centred_start(nodes, x, points)
        least = _roughness(nodes[centre : centre + points], values[centre : centre + points])
        least /= _SMOOTHER
        for start in range(max(centre - 3, 0), min(centre + 3, nodes.size - points) + 1):
            if nodes[start] <= x <= nodes[start + points - 1]:
                rough = _roughness(nodes[start : start + points], values[start : start + points])
                if rough < least:
                    best, least = start, rough
        weights = lagrange_weights(nodes[best : best + points], x)
        for j in range(points):
            for order in range(3):
                result[order, t] += weights[order, j] * values[best + j]
            result[3, t] += weights[0, j] * other[best + j]
    return result


@kernel
def resampling(nodes: Array, targets: Array) -> tuple[Any, Array]:
    """The nodes and the weights of cubic interpolation at each target, each of shape (targets, 4).
    It is linear below the first node."""
    places, weights = np.zeros((targets.size, 4), np.int64), np.zeros((targets.size, 4))
    for t, x in enumerate(targets):
        points = min(4, nodes.size) if x > nodes[0] else 2
        start = centred_start(nodes, x, points)
        found = lagrange_weights(nodes[start : start + points], x)
        for j in range(points):
            places[t, j], weights[t, j] = start + j, found[0, j]
    return places, weights


def resample(nodes: Array, values: Array, targets: Array) -> Array:
    """Along the first axis."""
    places, weights = resampling(nodes, targets)
    return sum(weights[:, j, None, None] * values[places[:, j]] for j in range(4))  # type: ignore[return-value]
