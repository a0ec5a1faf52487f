"""A kernel's product with the values on a grid: by a matrix, or by transforms."""

from __future__ import annotations

import numpy as np
from scipy import fft, sparse

from pidesplit.numerics import Array, StepSetup
from pidesplit_fft._kernel import B_SPLINE, DAMPING, Kernel, second_difference

_LATTICE_VALUES_AT_ONCE = 1_000_000
# In units of work: to look up one entry of a matrix, to read one, to use it for one line, and to
# take one lattice point through both transforms.
_LOOKUP, _READ, _MULTIPLY, _TRANSFORM = 0.8, 0.005, 0.001, 0.4


def product_work(nodes: int, matrices: int, lines: int) -> float:
    return nodes**2 * (_READ * matrices + _MULTIPLY * lines)


class MatrixProduct:
    """An n x n `matrix`, read from the kernel's table."""

    def __init__(self, kernel: Kernel, setup: StepSetup) -> None:
        self._setup, grid = setup, setup.grid
        setup.spend(_LOOKUP * grid.spots.size**2)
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

        rest = second_difference(grid, potential)
        below, centre, above = grid.kinks
        self.matrix = rest * centre
        self.matrix[:, :-1] += rest[:, 1:] * below[1:]
        self.matrix[:, 1:] += rest[:, :-1] * above[:-1]

    def __call__(self, values: Array) -> Array:
        self._setup.spend(product_work(len(values), 1, values[0].size))
        return (self.matrix @ values.reshape(len(values), -1)).reshape(values.shape)


class TransformProduct:
    """Spread the kinks on the lattice, one FFT each way, and a spline back to the grid.

    Only the increment crosses between the grids, so interpolation errors do not add up over the
    steps.
    """

    def __init__(self, kernel: Kernel, setup: StepSetup) -> None:
        self._setup, grid = setup, setup.grid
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

    def __call__(self, values: Array) -> Array:
        grid, size = self._setup.grid, self._spread.shape[0]
        lines = grid.differences(grid.kinks, values).reshape(len(values), -1)
        batch = max(_LATTICE_VALUES_AT_ONCE // size, 1)
        for first in range(0, lines.shape[1], batch):
            kinks = lines[:, first : first + batch]
            self._setup.spend(_TRANSFORM * size * kinks.shape[1] + kinks.size)
            spectrum = self._spectrum * fft.rfft(self._spread @ kinks, axis=0)
            kinks[:] = self._gather @ fft.irfft(spectrum, size, axis=0)
        return second_difference(grid, lines).reshape(values.shape)
