"""A variance factor's grid and stencils."""

from __future__ import annotations

import math

import numpy as np

from pidesplit.engine.plan._distribution import memory
from pidesplit.model import VarianceFactor
from pidesplit.numerics import Array
from pidesplit.numerics._adi_kernels import mixed_stencil
from pidesplit.numerics._jit import kernel


class VarianceAxis:
    """Grids that are sinh-spaced in sqrt(V), of any multiple of `unit` cells.

    sqrt(V) is close to a Gaussian process, so the range is its mean path and `deviations` standard
    deviations to each side. It starts at 0 if it gets near. Today's variance is a node where the
    map can be bent that far.
    """

    def __init__(
        self, factor: VarianceFactor, maturity: float, deviations: float, unit: int
    ) -> None:
        self.unit = unit
        lasts = memory(factor, maturity)
        deviation = factor.sigma_v / 2 * math.sqrt(lasts)
        today = math.sqrt(factor.start)
        final = math.sqrt(
            max(factor.start + (factor.mean - factor.start) * factor.kappa * lasts, 0)
        )
        low, high = sorted((today, final))
        margin = max(deviations * deviation, 0.1 * high, 1e-3)
        bottom = low - 1.2 * margin if low > 1.6 * margin else 0.0
        self._centre = max((low + high) / 2 - 1.5 * deviation, bottom)
        self._width = 0.7 * margin / deviations + (high - low + (0 if bottom else self._centre)) / 2
        self._bottom = bottom
        self._ends = self._position(bottom), self._position(high + margin)

        share = (self._position(today) - self._ends[0]) / (self._ends[1] - self._ends[0])
        node = min(max(round(share * unit), 1), unit - 1) / unit
        bend = share * (1 - node) / (node * (1 - share))
        self._bend = bend if 0.5 < bend < 2 else 1.0

    def variances(self, multiple: int) -> Array:
        even = np.arange(self.unit * multiple + 1) / (self.unit * multiple)
        bent = self._bend * even / (1 + (self._bend - 1) * even)
        first, last = self._ends
        roots = self._centre + self._width * np.sinh(first + (last - first) * bent)
        roots[0] = self._bottom
        return roots**2

    def _position(self, root: float) -> float:
        return math.asinh((root - self._centre) / self._width)


def variance_stencils(factor: VarianceFactor, variances: Array, power: float) -> Array:
    """The stencils of the factor's generator and of rho sigma_v V d/dV, shape (3 + 5, size).

    The first is exact on 1, V and V^power. With sqrt(V) activity the solution has a V^(3/2) term,
    and power = 3/2 keeps second order there whether or not Feller's condition holds. Its two end
    rows are one-sided and hold the drift alone, which points inwards.
    """
    own = _generator(variances, power, factor.kappa, factor.mean, factor.sigma_v)
    return np.concatenate((own, mixed_stencil(variances, factor.rho * factor.sigma_v * variances)))


@kernel
def _generator(variances: Array, power: float, kappa: float, mean: float, sigma_v: float) -> Array:
    stencils = np.empty((3, variances.size))
    for j, variance in enumerate(variances):
        centre = min(max(j, 1), variances.size - 2)
        below, middle, above = variances[centre - 1], variances[centre], variances[centre + 1]
        # Slopes over the two cells, of a value and of V^power.
        left, right = 1 / (middle - below), 1 / (above - middle)
        left_power = (middle**power - below**power) * left
        right_power = (above**power - middle**power) * right
        power_slope = power * variance ** (power - 1)
        noise = sigma_v if j == centre else 0.0
        for k, (slope, kink) in enumerate(((-left, left), (left, -left - right), (0.0, right))):
            bend = kink / (right_power - left_power)
            first = slope + (power_slope - left_power) * bend
            spreading = noise**2 / 2 * (power - 1) * power_slope * bend
            stencils[k, j] = kappa * (mean - variance) * first + spreading
    return stencils
