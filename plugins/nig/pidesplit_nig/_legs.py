"""The two legs. Each is its exponent and its strip."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from pidesplit import InputError, Leg, Parameter, parameter


@attrs.frozen(kw_only=True)
class NIG(Leg):
    """Normal inverse Gaussian jumps, of tail weight `alpha`, skew `beta` and scale `delta`."""

    type: ClassVar[str] = "nig"
    examples: ClassVar = [{"alpha": 15, "beta": -5, "delta": 0.5}]

    alpha: Parameter = parameter(above=0.5)
    beta: Parameter = parameter()
    delta: Parameter = parameter(at_least=0)

    def validate(self) -> None:
        if not -self.alpha < self.beta < self.alpha - 1:
            raise InputError("beta", self.beta, "must lie between -alpha and alpha - 1")

    def strip(self) -> tuple[float, float]:
        return -self.alpha - self.beta, self.alpha - self.beta

    def exponent(self, z: NDArray[np.complex128]) -> NDArray[np.complex128]:
        at_zero = math.sqrt(self.alpha**2 - self.beta**2)
        # The difference of the two roots, in a form that keeps its digits near z = 0.
        rise = z * (2 * self.beta + z)
        return np.asarray(self.delta * rise / (at_zero + np.sqrt(at_zero**2 - rise)), complex)


@attrs.frozen(kw_only=True)
class Meixner(Leg):
    """Meixner jumps, of scale `alpha`, skew `beta` and rate `delta`."""

    type: ClassVar[str] = "meixner"
    examples: ClassVar = [{"alpha": 0.3, "beta": -1, "delta": 0.7}]

    alpha: Parameter = parameter(above=0)
    beta: Parameter = parameter(above=-math.pi)
    delta: Parameter = parameter(at_least=0)

    def validate(self) -> None:
        if self.alpha + self.beta >= math.pi:
            raise InputError("beta", self.beta, "must be less than pi - alpha")

    def strip(self) -> tuple[float, float]:
        return (-math.pi - self.beta) / self.alpha, (math.pi - self.beta) / self.alpha

    def exponent(self, z: NDArray[np.complex128]) -> NDArray[np.complex128]:
        # cos overflows at high frequency, so its growing half is taken out of the logarithm.
        turn = np.where(z.imag < 0, -1j, 1j) * (self.alpha * z + self.beta)
        log_cos = np.log((1 + np.exp(turn)) / 2) - turn / 2
        return 2 * self.delta * (math.log(math.cos(self.beta / 2)) - log_cos)
