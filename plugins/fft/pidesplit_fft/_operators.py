"""The FFT step's operator: as a matrix on small grids, and by transforms on large ones."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pidesplit import Leg
from pidesplit.numerics import Array, StepSetup, SweepOperator, TwoSidedOperator, pade_terms
from pidesplit_fft._kernel import split
from pidesplit_fft._products import MatrixProduct, product_work

_KEPT_BYTES = 40_000_000
# In units of work: for each of the n^3 and of the n^2 terms of an inverse, and for one node in one
# iteration of GMRES, apart from its products.
_INVERT, _FILL, _ITERATE = 0.002, 0.6, 1.0


class DenseOperator:
    """J as an n x n matrix. Each step size is inverted once."""

    cost = 0.3

    def __init__(self, leg: Leg, setup: StepSetup) -> None:
        unit = attrs.evolve(setup, activity=np.ones((1, 1)))
        local, kernel = split(leg, unit, points_per_node=128)
        self._setup, self.drift = setup, local.drift
        self._matrix = MatrixProduct(kernel, setup).matrix
        self._identity = np.eye(len(self._matrix))
        self._matrix += local.apply(self._identity[:, None, :])[:, 0]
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
                self._setup.spend(
                    level.size * (_INVERT * len(level) + _FILL) * (1 + 2 * bool(c.imag))
                )
                level[:] = (scale * np.linalg.inv(self._identity - c * a * self._matrix)).real
                # Entries this small do nothing but breed slow subnormal numbers.
                level[np.abs(level) < 1e-100] = 0.0
            if len(self._inverses) >= min(max(_KEPT_BYTES // result.nbytes, 2), 8):
                del self._inverses[next(iter(self._inverses))]
            self._inverses[key] = result
        return self._inverses[key]

    def _by_level(self, matrices: Array, values: Array) -> Array:
        self._setup.spend(product_work(len(values), len(matrices), values[0].size))
        if len(matrices) == 1:
            return (matrices[0] @ values.reshape(len(values), -1)).reshape(values.shape)
        axis = 1 if self._activity.shape[0] > 1 else 2
        lines = np.ascontiguousarray(np.moveaxis(values, axis, 0))
        return np.ascontiguousarray(np.moveaxis(matrices @ lines, 0, axis))


class IterativeOperator:
    """J as a `local` part on the sweeps and the product with a `rest`. A solve is GMRES,
    preconditioned by the local part."""

    cost = 0.3

    def __init__(
        self,
        local: SweepOperator | TwoSidedOperator,
        rest: Callable[[Array], Array],
        setup: StepSetup,
    ) -> None:
        self._local, self._rest, self._setup = local, rest, setup
        self.drift = local.drift
        self._pade = pade_terms(setup.pade)

    def advance(self, values: Array, dt: float) -> Array:
        keep, scale, c = self._pade
        return keep * values + (scale * self._solve(values, c * dt)).real

    def apply(self, values: Array) -> Array:
        return self._local.apply(values) + self._setup.activity * self._rest(values)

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
            self._setup.spend(_ITERATE * vector.size + 2000)
            return precondition(vector - c * on_vector(self.apply, vector))

        # Solving for the change keeps the tolerance relative to it, not to far-field values.
        change = precondition(c * self.apply(values).ravel())
        operator = LinearOperator((values.size, values.size), system, dtype=change.dtype)
        solved, failed = gmres(operator, change, rtol=1e-9, restart=12, maxiter=25)
        # Rounding in the second difference can stall the last digits on a very fine grid.
        if failed and np.linalg.norm(system(solved) - change) > 1e-6 * np.linalg.norm(change):
            raise ArithmeticError("its linear solve did not converge; take more time steps")
        return values + solved.reshape(values.shape)


class BarrierOperator(IterativeOperator):
    """One whose local part holds all that is stiff, so that the engine need solve with no more."""

    has_rest = True

    @property
    def generator(self) -> SweepOperator | TwoSidedOperator:
        return self._local
