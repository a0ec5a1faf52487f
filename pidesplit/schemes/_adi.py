"""The built-in ADI schemes. P and f are as in `Terms` and `AdiScheme`.

Each theta is stable at any step size, by the von Neumann bounds for two and three directions with
mixed terms. Hundsdorfer-Verwer's also covers convection.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from pidesplit.schemes._protocols import Terms

if TYPE_CHECKING:
    from pidesplit.numerics import Array


class Douglas:
    """u += P f. Second order only with theta = 1/2 and no mixed term."""

    name, order = "douglas", 1

    def stable_theta(self, variances: int, jumps: int, correlation: float) -> float:
        return max(0.5, 2 * (2 * correlation + 1) / 9) if variances + jumps > 1 else 0.5

    def step(self, terms: Terms, u: Array, f: Array, work: Array, dt: float, theta: float) -> None:
        terms.solve(f, f, theta * dt, u, True)


class ModifiedCraigSneyd:
    """y = P f; u += P (f + theta dt F_0 y + (1/2 - theta) dt F y). Second order."""

    name, order = "modified_craig_sneyd", 2

    def stable_theta(self, variances: int, jumps: int, correlation: float) -> float:
        if jumps:
            return max(0.5, (1 + variances + jumps) / 8)
        if variances == 2:
            return max(1 / 3, 2 * (2 * correlation + 1) / 13)
        return 1 / 3 if correlation <= 0.96 else 0.42

    def step(self, terms: Terms, u: Array, f: Array, work: Array, dt: float, theta: float) -> None:
        c = theta * dt
        terms.solve(f, work, c, u, False)
        terms.apply(work, f, 1.0, 0.5 * dt - c, 0.5 * dt)
        terms.solve(f, f, c, u, True)


class HundsdorferVerwer:
    """y = P f; u += y + P (f - y + dt F y / 2). Second order, even if P leaves part of F out."""

    name, order = "hundsdorfer_verwer", 2

    def stable_theta(self, variances: int, jumps: int, correlation: float) -> float:
        return 0.5 + math.sqrt(3) / 6

    def step(self, terms: Terms, u: Array, f: Array, work: Array, dt: float, theta: float) -> None:
        c = theta * dt
        terms.solve(f, work, c, u, True)
        terms.apply(work, f, 1.0, 0.5 * dt, 0.5 * dt, -1.0)
        terms.solve(f, f, c, u, True)
