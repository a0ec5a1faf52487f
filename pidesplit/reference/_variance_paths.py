"""One time step of a square-root variance factor, on many paths."""

from __future__ import annotations

import math
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import special

from pidesplit.model import VarianceFactor

Real: TypeAlias = NDArray[np.float64]

# Below this ratio of a step's variance to its squared mean, the Poisson draw would overflow.
NEARLY_NORMAL = 1e-12
NEGLIGIBLE_SIGMA_V = 1e-10


@attrs.frozen(kw_only=True)
class VarianceStep:
    """V at the end of the step, and the step's integrals of V dt, sqrt(V) dt and sqrt(V) dW."""

    end: Real
    integral: Real
    root_integral: Real
    noise: Real


def step_variance(
    factor: VarianceFactor, start: Real, length: float, random: np.random.Generator
) -> VarianceStep:
    """Draws the end from its exact law, a Poisson mixture of gammas, whatever Feller's ratio.

    The integrals are estimated from the two ends, with a second-order error in their means.
    """
    kappa, sigma_v = factor.kappa, factor.sigma_v
    elapsed = length * float(special.exprel(-kappa * length))
    remembered, renewed = start * math.exp(-kappa * length), factor.mean * kappa * elapsed
    expected = remembered + renewed
    scale = sigma_v**2 * elapsed / 2
    if sigma_v <= NEGLIGIBLE_SIGMA_V or scale < NEARLY_NORMAL * expected.max():
        shock = np.sqrt(elapsed * (remembered + renewed / 2)) * random.standard_normal(start.size)
        end = np.maximum(expected + sigma_v * shock, 0)
    else:
        end = scale * random.standard_gamma(renewed / scale + random.poisson(remembered / scale))
        shock = (end - expected) / sigma_v
    # This is the trapezoid rule, bent so that it is exact on the mean path at any kappa.
    end_weight = elapsed / (1 + math.exp(-kappa * length))
    return VarianceStep(
        end=end,
        integral=end_weight * (start + end) + factor.mean * max(length - 2 * end_weight, 0),
        root_integral=length / 2 * (np.sqrt(start) + np.sqrt(end)),
        noise=(1 + kappa * end_weight) * shock,
    )
