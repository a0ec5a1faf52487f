"""The diffusion operator F = F_0 + F_x + F_R + F_L on one grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pidesplit.numerics import Array, SpotGrid, SweepOperator
from pidesplit.numerics import _adi_kernels as kernels
from pidesplit.numerics._coupled import CoupledLines
from pidesplit.numerics._exercise_kernel import (
    blocks_of,
    solve_line_with_exercise,
    solve_with_exercise,
)
from pidesplit.numerics._meter import NANOSECONDS_A_UNIT
from pidesplit.numerics._workers import Workers

_NO_AXIS = np.zeros((8, 1))
_NO_TOTAL = np.empty((0, 1, 1))
_KEPT_FACTOR_BYTES = 1_000_000
_SETUP_NANOSECONDS = 60_000


class DiffusionOperator:
    """F_x = volatility^2 V / 2 S^2 d2/dS2 + drift S d/dS - rate, where V is the sum of the
    variances, or 1 with none. F_R and F_L move the variances, and F_0 holds the mixed terms.
    Central differences, second order.

    Args:
        stencils: of each variance axis, from `factor_stencils`.
        variance, drift: for each line, shape (rows, columns).
        volatility, viscosity: for each spot node. `viscosity` is an extra factor on S^2 d2/dS2.
        discounted: the absorbing ends, 0 or -1, whose values are discounted all the same.
    """

    def __init__(
        self,
        grid: SpotGrid,
        stencils: Sequence[Array],
        variance: Array,
        drift: Array,
        volatility: Array,
        viscosity: Array | None,
        rate: float,
        discounted: Sequence[int],
        workers: Workers,
    ) -> None:
        self._workers, self._grid, self._shape = workers, grid, variance.shape
        self._nodes = nodes = grid.spots.size
        self.shape = nodes, *variance.shape
        self._live = int(grid.absorbing[0]), nodes - grid.absorbing[1]
        self._stencils = (_NO_AXIS, _NO_AXIS, *stencils)[-2:]
        curvature = grid.kinks * grid.inverse_mass
        constant = np.zeros_like(curvature) if viscosity is None else viscosity * curvature
        constant[1, slice(*self._live)] -= rate
        for end in discounted:
            constant[1, end] -= rate
        terms = np.array((volatility**2 / 2 * curvature, grid.slopes, constant))
        spot = terms.transpose(2, 0, 1).copy()
        self._spot = spot, variance.ravel(), drift.ravel()
        self._lines = variance.size
        workers.meter.spend((_SETUP_NANOSECONDS + 100 * nodes) / NANOSECONDS_A_UNIT)
        self._cost = 4 + 3 / self._lines
        self._apply: Callable[..., None] = kernels.apply_line
        self._terms: tuple[Any, ...] = self._spot
        self._solve, self._solve_above = kernels.solve_line, solve_line_with_exercise
        if stencils:
            self._mixed = kernels.mixed_stencil(grid.spots, volatility * grid.spots)
            self._apply = kernels.apply_diffusion
            self._terms += self._mixed, *self._stencils, self._live
            self._solve, self._solve_above = kernels.solve_spot, solve_with_exercise
        self._pivots: dict[float, Array] = {}
        self._variance_factors: tuple[Any, ...] = (None,)

    def apply(self, values: Array, out: Array, weights: tuple[float, float, float, float]) -> None:
        """out = keep out + (direct (F - F_0) + mixed F_0 + shift) values, by these `weights`."""
        self._workers.run(self._apply, self._nodes, self._cost, values, out, weights, *self._terms)

    def solve_variances(self, values: Array, c: float, total: Array | None) -> None:
        """values = (I - c F_R)^-1 (I - c F_L)^-1 values, and total += values."""
        if self._lines > 1:
            by_row, by_column = self._factors_for(c)
            total = _NO_TOTAL if total is None else total
            self._workers.run(
                kernels.solve_variance, self._nodes, 3.0, values, total, by_row, by_column
            )
        elif total is not None:
            total += values

    def solve_spot(self, values: Array, out: Array, c: float) -> None:
        """out = (I - c F_x)^-1 values."""
        pivots = self._pivots[c] if c in self._pivots else self._factorise(c)
        self._workers.run(
            self._solve,
            self._lines,
            2 + 7 / self._lines,
            values,
            out,
            pivots,
            c,
            *self._spot,
        )

    def solve_spot_above(
        self,
        values: Array,
        out: Array,
        c: float,
        total: Array,
        source: Array,
        multiplier: Array,
        payoff: Array,
        dt: float,
    ) -> None:
        """`solve_spot`, with `multiplier` and `source` corrected so that total + out >= payoff."""
        # Eliminate towards the end that pays more, where exercise is likely.
        low, high = payoff[1], payoff[-2]
        self._workers.run(
            self._solve_above,
            blocks_of(self._lines),
            10 + 35 / self._lines,
            values,
            out,
            total,
            source,
            multiplier,
            payoff,
            dt,
            c,
            *self._spot,
            1 if high > low else -1,
            1e-11 * dt * min(abs(high - low), 1.0),
        )

    def coupled_with(self, legs: Sequence[SweepOperator]) -> CoupledLines:
        spot, variance, drift = self._spot
        weights = np.column_stack((variance, drift, np.ones_like(drift)))
        stencils = spot.transpose(1, 2, 0)
        return CoupledLines(self._grid, stencils, weights, legs, self._shape, self._workers)

    def _factors_for(self, c: float) -> tuple[Any, ...]:
        if c != self._variance_factors[0]:
            factors = (kernels.factorise_variance(axis[:3], c) for axis in self._stencils)
            self._variance_factors = c, *factors
        return self._variance_factors[1:]

    def _factorise(self, c: float) -> Array:
        room = min(max(_KEPT_FACTOR_BYTES // (8 * self._nodes * self._lines), 1), 8)
        if len(self._pivots) >= room:
            pivots = self._pivots.pop(next(iter(self._pivots)))
        else:
            pivots = np.empty((self._nodes, self._lines))
        self._workers.run(kernels.factorise_spot, self._lines, 2.0, pivots, c, *self._spot)
        self._pivots[c] = pivots
        return pivots
