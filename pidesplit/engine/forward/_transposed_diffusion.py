"""The transpose of the diffusion operator."""

from __future__ import annotations

from typing import Any

import numpy as np

from pidesplit.engine.stepping._diffusion_operator import DiffusionOperator
from pidesplit.numerics import Array
from pidesplit.numerics import _transposed_kernels as kernels


class TransposedDiffusion(DiffusionOperator):
    """F' for the same arguments, on a grid with no barrier. Along the spot it is a three-point
    stencil like F, so the backward solve serves it."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        given, variance, drift = self._spot
        spot = np.zeros_like(given)
        spot[1:, :, 0], spot[:, :, 1], spot[:-1, :, 2] = (
            given[:-1, :, 2],
            given[:, :, 1],
            given[1:, :, 0],
        )
        self._spot = spot, variance, drift
        if self._lines > 1:
            band = kernels.transposed_band
            by_factor = (np.array([band(x[:3], True), band(x[3:], False)]) for x in self._stencils)
            self._bands = band(self._mixed, False), *by_factor

    def apply(self, values: Array, out: Array, weights: tuple[float, float, float, float]) -> None:
        run, nodes = self._workers.run, self._nodes
        run(kernels.apply_spot, nodes, 1.5, values, out, weights, *self._spot)
        if self._lines > 1:
            run(kernels.add_factor_terms, nodes, 4.0, values, out, *weights[1:3], *self._bands)

    def solve_variances(self, values: Array, c: float, total: Array | None) -> None:
        if self._lines > 1:
            self._workers.run(
                kernels.solve_variance, self._nodes, 3.0, values, *self._factors_for(c)
            )
        if total is not None:
            total += values
