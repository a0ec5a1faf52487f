"""Small problems with known answers, on which an ADI scheme runs without the engine."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pidesplit.schemes import AdiScheme

Real = NDArray[np.float64]


class ModelTerms:
    """`Terms` for F_0 = `mixed` and the F_j in `directions`. Each is a stack of square matrices,
    one for each index of the values' first axis, and acts along their second."""

    def __init__(self, mixed: Real, directions: Sequence[Real]) -> None:
        self.mixed, self.directions = mixed, directions
        self.direct: Real = np.sum(directions, axis=0)

    def apply(
        self,
        values: Real,
        out: Real,
        keep: float = 0.0,
        direct: float = 1.0,
        mixed: float = 1.0,
        shift: float = 0.0,
    ) -> None:
        if np.shares_memory(values, out):
            raise ValueError("apply was given one array as both `values` and `out`")
        change = (direct * self.direct + mixed * self.mixed) @ values + shift * values
        out[...] = keep * out + change if keep else change

    def solve(self, f: Real, out: Real, c: float, u: Real, add: bool) -> None:
        result: Any = f
        for matrix in self.directions:
            system = np.eye(f.shape[1]) - c * matrix
            result = result / system if f.shape[1] == 1 else np.linalg.solve(system, result)
        out[...] = result
        if add:
            u += out

    def run(self, scheme: AdiScheme, start: Real, time: float, steps: int, theta: float) -> Real:
        u, dt = start.copy(), time / steps
        for _ in range(steps):
            f = dt * (self.direct + self.mixed) @ u
            # NaN shows a scheme that reads `work` before it writes it.
            scheme.step(self, u, f, np.full_like(u, np.nan), dt, theta)
        return u


def plane(correlation: float) -> ModelTerms:
    """Diffusion on a ring of 5 by 5 nodes. The coefficients vary, so no two terms commute."""
    one = np.eye(5)
    up = np.roll(one, 1, axis=1)
    first, second = (up - up.T) / 2, up + up.T - 2 * one
    a, b = np.random.default_rng(1).uniform(0.4, 0.8, (2, 25, 1))
    mixed = 2 * correlation * a * b * np.kron(first, first)
    along = (
        a * a * np.kron(second, one) + 0.3 * b * np.kron(first, one),
        b * b * np.kron(one, second),
    )
    return ModelTerms(mixed[None], [each[None] for each in along])


@functools.cache
def waves(variances: int, jumps: int, correlation: float) -> ModelTerms:
    """Fourier modes of a diffusion with steps from tiny to huge, each a problem of one unknown."""
    random, count = np.random.default_rng(1), 20_000
    # Instability is worst where the directions are of like size, so they share a scale.
    spread = random.uniform(0, 1, count) ** 2 * random.uniform(-2, 2, (4 + jumps, count))
    roots: Any = 10 ** (random.uniform(-1, 3, count) + spread)
    spot, factors = roots[: max(variances, 1)], roots[2 : 2 + variances]
    signs = random.choice([-1, 1], factors.shape)
    mixed = 2 * correlation * (signs * spot[:variances] * factors).sum(axis=0)
    directions = -(spot**2).sum(axis=0), *-(factors**2), *-(roots[4:] ** 2)
    return ModelTerms(mixed[:, None, None], [each[:, None, None] for each in directions])
