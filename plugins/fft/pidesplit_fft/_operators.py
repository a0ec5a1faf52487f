"""The FFT step's operator: as a matrix on small grids, and by transforms on large ones."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, gmres

from pidesplit import Leg
from pidesplit.numerics import Array, StepSetup, SweepOperator, pade_terms
from pidesplit_fft._kernel import B_SPLINE, DAMPING, second_difference, split_kernel

_KEPT_BYTES = 40_000_000
_LATTICE_VALUES_AT_ONCE = 1_000_000


class DenseOperator:
    """J as an n x n matrix, read from the kernel's table. Each step size is inverted once."""

    def __init__(self, leg: Leg, setup: StepSetup) -> None:
        grid = setup.grid
        kernel = split_kernel(leg, setup, points_per_node=128)
        x = grid.log_spots - grid.log_spots[0]
        offsets = x / kernel.spacing - (x / kernel.spacing)[:, None]
        cell = np.floor(offsets)
        offsets -= cell
        cell = cell.astype(np.intp)
        potential = kernel.cubics[3][cell]
        for coefficients in kernel.cubics[2::-1]:
            potential *= offsets
            potential += coefficients[cell]
        growth = np.exp(DAMPING * x)
        potential *= np.outer(growth, 1 / growth)

        self._identity = identity = np.eye(x.size)
        unit = attrs.evolve(setup, activity=np.ones((1, 1)))
        local = SweepOperator(kernel.local, unit, diffusion=kernel.diffusion)
        self._matrix = matrix = local.apply(identity[:, None, :])[:, 0]
        rest = second_difference(grid, potential)
        below, centre, above = grid.kinks
        matrix += rest * centre
        matrix[:, :-1] += rest[:, 1:] * below[1:]
        matrix[:, 1:] += rest[:, :-1] * above[:-1]
        self.drift, self.cost = local.drift, 1 + x.size / 200
        self._activity = setup.activity
        self._scaled = bool((setup.activity != 1).any())
        self._pade = pade_terms(setup.pade)
        self._inverses: dict[tuple[complex, complex], Array] = {}

    def advance(self, values: Array, dt: float) -> Array:
        keep, scale, c = self._pade
        if isinstance(c, complex):
            return keep * values + self._by_level(self._inverse(c * dt, scale), values)
        result = self.solve(values, c * dt)
        result *= scale.real
        result += keep * values
        return result

    def apply(self, values: Array) -> Array:
        result = self._by_level(self._matrix[None], values)
        return result * self._activity if self._scaled else result

    def solve(self, values: Array, c: float) -> Array:
        return self._by_level(self._inverse(c, 1.0), values)

    def _inverse(self, c: complex, scale: complex) -> Array:
        """Re(scale (I - c a J)^-1) for each activity a."""
        key = c, scale
        if key not in self._inverses:
            result = np.empty((self._activity.size, *self._matrix.shape))
            for level, a in zip(result, self._activity.flat, strict=True):
                level[:] = (scale * np.linalg.inv(self._identity - c * a * self._matrix)).real
                # Entries this small do nothing but breed slow subnormal numbers.
                level[np.abs(level) < 1e-100] = 0.0
            if len(self._inverses) >= min(max(_KEPT_BYTES // result.nbytes, 2), 8):
                del self._inverses[next(iter(self._inverses))]
            self._inverses[key] = result
        return self._inverses[key]

    def _by_level(self, matrices: Array, values: Array) -> Array:
        if len(matrices) == 1:
            return (matrices[0] @ values.reshape(len(values), -1)).reshape(values.shape)
        axis = 1 if self._activity.shape[0] > 1 else 2
        lines = np.ascontiguousarray(np.moveaxis(values, axis, 0))
        return np.ascontiguousarray(np.moveaxis(matrices @ lines, 0, axis))


class TransformOperator:
    """J by spreading the kinks on the lattice, one FFT each way, and a spline back to the grid.

    Only the increment crosses between the grids, so interpolation errors do not add up over the
    steps. A solve is GMRES, preconditioned by the local part.
    """

    cost = 200.0

    def __init__(self, leg: Leg, setup: StepSetup) -> None:
        self._grid = grid = setup.grid
        kernel = split_kernel(leg, setup, points_per_node=16)
        x = grid.log_spots - grid.log_spots[0]
        cell, offsets = np.divmod(x / kernel.spacing, 1)
        weights = np.vander(offsets, 4, increasing=True) @ B_SPLINE
        points = (cell.astype(np.intp)[:, None] + np.arange(-1, 3)) % kernel.size
        spline = sparse.csr_array(
            (weights.ravel(), points.ravel(), 4 * np.arange(x.size + 1)),
            shape=(x.size, kernel.size),
        )
        growth = np.exp(DAMPING * (x - x[-1] / 2))
        self._spread = (sparse.diags_array(1 / growth) @ spline).T.tocsr()
        self._gather = sparse.diags_array(growth) @ spline
        self._spectrum = (kernel.spectrum / kernel.spline**2 / kernel.spacing)[:, None]
        self._local = SweepOperator(kernel.local, setup, diffusion=kernel.diffusion)
        self.drift = self._local.drift
        self._activity = setup.activity
        self._pade = pade_terms(setup.pade)

    def advance(self, values: Array, dt: float) -> Array:
        keep, scale, c = self._pade
        return keep * values + (scale * self._solve(values, c * dt)).real

    def apply(self, values: Array) -> Array:
        grid, size = self._grid, self._spread.shape[0]
        lines = grid.differences(grid.kinks, values).reshape(len(values), -1)
        batch = max(_LATTICE_VALUES_AT_ONCE // size, 1)
        for first in range(0, lines.shape[1], batch):
            kinks = lines[:, first : first + batch]
            spectrum = self._spectrum * fft.rfft(self._spread @ kinks, axis=0)
            kinks[:] = self._gather @ fft.irfft(spectrum, size, axis=0)
        rest = second_difference(grid, lines).reshape(values.shape)
        return self._local.apply(values) + self._activity * rest

    def solve(self, values: Array, c: float) -> Array:
        return self._solve(values, c)

    def _solve(self, values: Array, c: complex) -> Any:
        def on_vector(method: Callable[[Array], Array], vector: Any) -> Any:
            vector = vector.reshape(values.shape)
            if np.iscomplexobj(vector):
                return (method(vector.real) + 1j * method(vector.imag)).ravel()
            return method(vector).ravel()

        def precondition(vector: Any) -> Any:
            return on_vector(lambda part: self._local.solve(part, abs(c)), vector)

        def system(vector: Any) -> Any:
            return precondition(vector - c * on_vector(self.apply, vector))

        # Solving for the change keeps the tolerance relative to it, not to far-field values.
        change = precondition(c * self.apply(values).ravel())
        operator = LinearOperator((values.size, values.size), system, dtype=change.dtype)
        solved, failed = gmres(operator, change, rtol=1e-9, restart=12, maxiter=25)
        # Rounding in the second difference can stall the last digits on a very fine grid.
        if failed and np.linalg.norm(system(solved) - change) > 1e-6 * np.linalg.norm(change):
            raise ArithmeticError("its linear solve did not converge; take more time steps")
        return values + solved.reshape(values.shape)
