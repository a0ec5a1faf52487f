"""Diffusions with factors of their own, against the built-ins that they equal."""

import math

import attrs
import numpy as np
import pytest

import pidesplit as ps
from pidesplit.reference import fourier_price
from tests.support import HESTON, MARKET, assert_within_estimate, on_grid, orders, put, tempered


@attrs.frozen(kw_only=True)
class SignedVolatility(ps.Factor):
    """An Ornstein-Uhlenbeck volatility of mean 0, whose square is a square-root factor."""

    limits = -math.inf, math.inf

    def drift(self, y):
        return -1.5 * y

    def noise(self, y):
        return 0.3

    def variance(self, y):
        return y * y

    def coordinate(self, y):
        return y

    def state(self, w):
        return w


@attrs.frozen(kw_only=True)
class Stein(ps.Diffusion):
    def volatility_factors(self):
        return [SignedVolatility(clock="variance", field="sigma", start=0.25, rho=0.0)]


def test_a_factor_can_be_negative_and_give_any_variance():
    legs = [tempered("down", 0.5, 0.5, clock="variance", activity="linear")]
    same = ps.Model(ps.Heston(v0=0.0625, kappa=3, theta=0.03, sigma_v=0.6, rho=0), legs)
    model, truth = ps.Model(Stein(), legs), fourier_price(same, put(), MARKET).price
    errors = [
        ps.price(model, put(), MARKET, on_grid(64 * k, 16 * k, 24 * k)).price for k in (1, 2, 4)
    ]
    assert orders(np.array(errors) - truth) == pytest.approx(2, abs=0.2)
    assert_within_estimate(ps.price(model, put(), MARKET), truth)


@pytest.mark.parametrize("contract", [put(exercise="american"), put(barrier={"lower": 80})])
def test_two_halves_of_heston_are_heston(contract):
    half = {"v0": 0.02, "kappa": 2, "theta": 0.025, "sigma_v": 0.4, "rho": -0.6}
    result = ps.price(
        ps.Model(ps.DoubleHeston(factors=[half, half])), contract, MARKET, tolerance=3e-3
    )
    truth = ps.price(ps.Model(HESTON), contract, MARKET, tolerance=1e-4)
    assert_within_estimate(result, truth.price, 1e-4)


def test_a_sensitivity_reaches_into_a_factor():
    def model(kappa=2, v0=0.02):
        first = {"v0": v0, "kappa": kappa, "theta": 0.04, "sigma_v": 0.3, "rho": -0.6}
        return ps.Model(ps.DoubleHeston(factors=[first, first | {"kappa": 5, "v0": 0.01}]))

    result = ps.price(model(), put(), MARKET, sensitivities=["factors[0].kappa"])
    for name, value in ("kappa", 2), ("v0", 0.02):
        up, down = (
            fourier_price(model(**{name: value * k}), put(), MARKET) for k in (1.001, 0.999)
        )
        slope = (up.price - down.price) / (0.002 * value)
        assert result.sensitivities[f"factors[0].{name}"] == pytest.approx(slope, rel=2e-3)


def test_a_factor_that_lacks_a_method_is_told_which():
    @attrs.frozen(kw_only=True)
    class Silent(ps.Factor):
        def drift(self, y):
            return 0 * y

    @attrs.frozen(kw_only=True)
    class Mute(ps.Diffusion):
        def volatility_factors(self):
            return [Silent(clock="v", field="v", start=0.04, rho=0)]

    with pytest.raises(ps.PluginError, match="Silent must define the method `noise`"):
        ps.price(ps.Model(Mute()), put(), MARKET)
