"""The ADI schemes: one step of du/dt = F u + source, where F = F_0 + F_1 + ... + F_k.

P is the product of the (I - c F_j)^-1 for j >= 1, with c = theta dt. Each scheme is given
f = dt (F u + source) and updates u. It may overwrite f and y.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from pidesplit.engine.stepping._directions import Directions
from pidesplit.model import VarianceFactor
from pidesplit.numerics import Array


def douglas(terms: Directions, u: Array, f: Array, y: Array, dt: float, c: float) -> None:
    """u += P f. Second order only with theta = 1/2 and no mixed term."""
    terms.solve(f, f, c, u, add=True)


def modified_craig_sneyd(
    terms: Directions, u: Array, f: Array, y: Array, dt: float, c: float
) -> None:
    """y = P f; u += P (f + theta dt F_0 y + (1/2 - theta) dt F y). Second order."""
    terms.solve(f, y, c, u, add=False)
    terms.apply(y, f, 1.0, 0.5 * dt - c, 0.5 * dt)
    terms.solve(f, f, c, u, add=True)


def hundsdorfer_verwer(
    terms: Directions, u: Array, f: Array, y: Array, dt: float, c: float
) -> None:
    """y = P f; u += y + P (f - y + dt F y / 2). Second order."""
    terms.solve(f, y, c, u, add=True)
    terms.apply(y, f, 1.0, 0.5 * dt, 0.5 * dt, -1.0)
    terms.solve(f, f, c, u, add=True)


SCHEMES: dict[str, Callable[[Directions, Array, Array, Array, float, float], None]] = {
    scheme.__name__: scheme for scheme in (douglas, modified_craig_sneyd, hundsdorfer_verwer)
}


def stable_theta(adi: str, factors: Sequence[VarianceFactor], jump_directions: int) -> float:
    """A theta that is stable at any step size, by the von Neumann bounds for two and three
    directions with mixed terms. Hundsdorfer-Verwer's also covers convection."""
    correlation = max((abs(factor.rho) for factor in factors), default=0.0)
    directions = 1 + len(factors) + jump_directions
    if adi == "hundsdorfer_verwer":
        return 0.5 + math.sqrt(3) / 6
    if adi == "douglas":
        return max(0.5, 2 * (2 * correlation + 1) / 9) if directions > 2 else 0.5
    if jump_directions:
        return max(0.5, directions / 8)
    if directions == 3:
        return max(1 / 3, 2 * (2 * correlation + 1) / 13)
    return 1 / 3 if correlation <= 0.96 else 0.42
