"""Volatility factors: 1-D diffusions that drive the spot's variance."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from pidesplit._inputs.errors import lacks


@attrs.frozen(kw_only=True)
class Factor:
    """dY = drift(Y) dt + noise(Y) dW, which gives the spot the variance rate variance(Y).

    A subclass gives `drift` and `noise`. Every method takes a number or an array of states.

    Attributes:
        clock: the name that jump legs know it by.
        field: the diffusion's field that holds `start`, which names the price's derivative by it.
        start: today's state.
        rho: the correlation of W with the share of the spot's noise that this factor drives.
        limits: states that it never passes.

    Example:
        >>> class Lognormal(ps.Factor):
        ...     def drift(self, y):
        ...         return 0 * y
        ...     def noise(self, y):
        ...         return 0.5 * y
        >>> Lognormal(clock="variance", field="v0", start=0.04, rho=-0.5).noise(0.04)
        0.02
    """

    limits: ClassVar[tuple[float, float]] = 0.0, math.inf

    clock: str
    field: str
    start: float
    rho: float

    def drift(self, y: Any) -> Any:
        raise lacks(self, "drift")

    def noise(self, y: Any) -> Any:
        raise lacks(self, "noise")

    def variance(self, y: Any) -> Any:
        """By default the state itself."""
        return y

    def coordinate(self, y: Any) -> Any:
        """A rising function of the state in which its law is roughly Gaussian; by default log.
        The grid is laid out in it."""
        return np.log(y)

    def state(self, w: Any) -> Any:
        """The inverse of `coordinate`."""
        return np.exp(w)


@attrs.frozen(kw_only=True)
class VarianceFactor(Factor):
    """The square-root factor dV = kappa (mean - V) dt + sigma_v sqrt(V) dW.

    The reference pricers know it, so a diffusion made of these has a Fourier price.

    Args:
        kappa: how fast it returns to `mean`, per year.
        mean, sigma_v: its long-run level, and its volatility.
        clock, field, start, rho: as for any `Factor`.

    Example:
        >>> ps.VarianceFactor(
        ...     clock="variance", field="v0", start=1, rho=0, kappa=2, mean=1, sigma_v=0.5
        ... ).drift(0.5)
        1.0
    """

    kappa: float
    mean: float
    sigma_v: float

    def drift(self, y: Any) -> Any:
        return self.kappa * (self.mean - y)

    def noise(self, y: Any) -> Any:
        return self.sigma_v * y**0.5

    def coordinate(self, y: Any) -> Any:
        return y**0.5

    def state(self, w: Any) -> Any:
        return w * w
