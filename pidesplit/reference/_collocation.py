"""One variance factor's share of E exp(z X) when a leg runs at the rate sqrt(V).

The equation is that of `_affine`. Its solution has a V^(3/2) term but is smooth in w = sqrt(V):

    f_t = sigma_v^2 f_ww / 8 + ((4 kappa mean - sigma_v^2) / (8 w) - reversion w / 2) f_w
          + (linear w^2 + root w) f,        f_w = 0 at w = 0.

Chebyshev collocation in w converges spectrally, and the matrix exponential is exact in time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import TypeAlias

import attrs
import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import linalg, special

from pidesplit.model import VarianceFactor
from pidesplit.reference._affine import Coefficients, Complex, mean_variance

Real: TypeAlias = NDArray[np.float64]

# sqrt(V) strays this many spreads from its mean path with a chance near exp(-2 REACH^2) = 5e-12.
REACH = 3.6
# A mean path longer than this many spreads makes a wall's boundary layer too thin to resolve.
DRIFT_DOMINATES = 30.0


@attrs.frozen(kw_only=True)
class Domain:
    """A range of w that the factor all but never leaves, and which of its ends reflect."""

    low: float
    high: float
    walls: tuple[float, ...]


def domain_of(factor: VarianceFactor, maturity: float, volatility: float) -> Domain:
    # Weighting paths by sqrt(S) slows the reversion when rho is positive.
    tilt = max(factor.rho, 0) * volatility * factor.sigma_v / 2
    reversion = max(factor.kappa - tilt, 0)
    spread = factor.sigma_v * math.sqrt(maturity * special.exprel(-reversion * maturity))
    first, last = math.sqrt(factor.start), math.sqrt(mean_variance(factor, maturity))
    drifts = abs(last - first) > DRIFT_DOMINATES * spread
    if drifts:
        # With the mean inside, the drift points inwards at both ends and they need no condition.
        last = math.sqrt(factor.mean)
    low, high = min(first, last) - REACH * spread, max(first, last) + REACH * spread
    if low < spread:
        return Domain(low=0.0, high=high, walls=(-1.0,) if drifts else (-1.0, 1.0))
    return Domain(low=low, high=high, walls=() if drifts else (-1.0, 1.0))


@cache
def _basis(size: int, walls: tuple[float, ...]) -> tuple[Real, Real, Real, Real]:
    """Chebyshev's `size` points, and the polynomials through them that are flat at the walls.

    Returns the points, and the matrices from values to coefficients, slopes and curvatures.
    """
    points = chebyshev.chebpts1(size)
    identity = np.eye(size + len(walls))
    slope = chebyshev.chebder(identity)
    flat = chebyshev.chebval(np.array(walls), slope).T / size**2
    conditions = np.vstack([chebyshev.chebval(points, identity).T, flat])
    series = np.linalg.inv(conditions)[:, :size]
    first, second = (chebyshev.chebval(points, chebyshev.chebder(series, n)).T for n in (1, 2))
    return points, series, first, second


def collocated_share(
    factor: VarianceFactor, domain: Domain, stages: Sequence[Coefficients], size: int
) -> Complex:
    """f(T, V0) for each z, on `size` points."""
    points, series, first, second = _basis(size, domain.walls)
    # w = low + scale sinh(angle) keeps points near 0, where f varies fastest at high frequency.
    scale = max(math.sqrt(max(factor.start, factor.mean)) / 2, domain.high / 50)
    stretch = math.asinh((domain.high - domain.low) / scale) / 2
    angle = stretch * (points + 1)
    w = domain.low + scale * np.sinh(angle)
    jacobian = (scale * stretch * np.cosh(angle))[:, None]
    slope = first / jacobian
    curvature = (second - stretch * np.tanh(angle)[:, None] * first) / jacobian**2
    repulsion = (4 * factor.kappa * factor.mean - factor.sigma_v**2) / (8 * w)
    diffusion = factor.sigma_v**2 / 8 * curvature + repulsion[:, None] * slope
    dilation = w[:, None] / 2 * slope

    values = np.ones((stages[0].linear.size, size, 1), dtype=np.complex128)
    diagonal = np.arange(size)
    for stage in reversed(stages):
        generator = diffusion - stage.reversion[:, None, None] * dilation
        generator[:, diagonal, diagonal] += np.outer(stage.linear, w**2) + np.outer(stage.root, w)
        values = linalg.expm((stage.end - stage.start) * generator) @ values
    today = math.asinh((math.sqrt(factor.start) - domain.low) / scale) / stretch - 1
    return values[:, :, 0] @ chebyshev.chebval(today, series)
