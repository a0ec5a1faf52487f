"""Diffusions: the spot axis with zero, one or two square-root variance factors."""

from __future__ import annotations

from typing import ClassVar

import attrs

from pidesplit._inputs.fields import number
from pidesplit.model._leverage import Leverage, LeverageFunction, leverage_field
from pidesplit.model._term import Parameter, knots_of, parameter, value_at


@attrs.frozen(kw_only=True)
class VarianceFactor:
    """dV = kappa (mean - V) dt + sigma_v sqrt(V) dW, with correlation rho to its share of dS.

    `clock` is the name that jump legs know it by, and `field` the model field that holds `start`.
    """

    clock: str
    field: str
    start: float
    kappa: float
    mean: float
    sigma_v: float
    rho: float


@attrs.frozen(kw_only=True)
class Diffusion:
    """The spot's variance rate is (volatility x leverage)^2, times the sum of the factors if any.

    `leverage` is a `Leverage` table or a function of (time, spots).
    """

    type: ClassVar[str]

    leverage: LeverageFunction | None = leverage_field()

    def factors(self) -> tuple[VarianceFactor, ...]:
        return ()

    def volatility(self, time: float) -> float:
        return 1.0

    def knots(self) -> set[float]:
        """The times at which a parameter or the leverage table changes."""
        table = self.leverage.times[:-1] if isinstance(self.leverage, Leverage) else ()
        return knots_of(self) | set(table)


@attrs.frozen(kw_only=True)
class BlackScholes(Diffusion):
    """Constant volatility; `sigma = 0` leaves a pure-jump model."""

    type: ClassVar[str] = "black_scholes"

    sigma: Parameter = parameter(at_least=0, unit="percent")

    def volatility(self, time: float) -> float:
        return value_at(self.sigma, time)


@attrs.frozen(kw_only=True)
class Heston(Diffusion):
    """One variance factor, whose clock is `variance`."""

    type: ClassVar[str] = "heston"

    v0: float = number(at_least=0)
    kappa: float = number(at_least=0)
    theta: float = number(at_least=0)
    sigma_v: float = number(at_least=0, unit="percent")
    rho: float = number(at_least=-1, at_most=1, unit="percent")

    def factors(self) -> tuple[VarianceFactor, ...]:
        factor = VarianceFactor(
            clock="variance",
            field="v0",
            start=self.v0,
            kappa=self.kappa,
            mean=self.theta,
            sigma_v=self.sigma_v,
            rho=self.rho,
        )
        return (factor,)


@attrs.frozen(kw_only=True)
class StochasticSkew(Diffusion):
    """Carr and Wu's two independent factors of mean 1, whose clocks are `right` and `left`."""

    type: ClassVar[str] = "stochastic_skew"

    sigma: Parameter = parameter(at_least=0, unit="percent")
    kappa: float = number(at_least=0)
    sigma_v: float = number(at_least=0, unit="percent")
    rho_right: float = number(at_least=-1, at_most=1, unit="percent")
    rho_left: float = number(at_least=-1, at_most=1, unit="percent")
    v_right: float = number(at_least=0)
    v_left: float = number(at_least=0)

    def factors(self) -> tuple[VarianceFactor, ...]:
        sides = ("right", self.v_right, self.rho_right), ("left", self.v_left, self.rho_left)
        return tuple(
            VarianceFactor(
                clock=clock,
                field=f"v_{clock}",
                start=start,
                kappa=self.kappa,
                mean=1.0,
                sigma_v=self.sigma_v,
                rho=rho,
            )
            for clock, start, rho in sides
        )

    def volatility(self, time: float) -> float:
        return value_at(self.sigma, time)
