"""Where the paper's recipes go wrong, from their symbols alone, with no grid error."""

import math
from typing import ClassVar

import attrs
import numpy as np
import pytest
from scipy.interpolate import barycentric_interpolate

import pidesplit as ps
from pidesplit.reference import fourier_price
from tests.support import put

MARKET = ps.Market(spot=100, rate=0)


@attrs.frozen(kw_only=True)
class Symbol(ps.Leg):
    type: ClassVar[str] = "symbol"
    function: object

    def exponent(self, z):
        return self.function(z)

    def strip(self):
        return -1, 2


def model_of(leg):
    return ps.Model(ps.BlackScholes(sigma=0.1), [leg])


def down(intensity, decay, alpha):
    return ps.TemperedStable(side="down", intensity=intensity, decay=decay, alpha=alpha)


def exact(leg):
    return fourier_price(model_of(leg), put(), MARKET).price


def check(recipe, leg, wrong, right):
    """The recipe misses the true price, which the engine finds."""
    assert (recipe, exact(leg)) == pytest.approx((wrong, right), abs=6e-3 if right > 10 else 6e-4)
    assert ps.price(model_of(leg), put(), MARKET).price == pytest.approx(exact(leg), abs=1e-3)


def test_the_factor_of_one_half():
    check(exact(down(2.5, 5, -1)), down(5, 5, -1), 6.952, 9.698)


@pytest.mark.parametrize(
    ("nodes", "alpha", "wrong", "right"),
    [
        ([-3, -2, -1, 0], -0.5, 4.428, 4.392),
        ([-2, -1, 0, 1], 0.5, 6.057, 5.814),
        ([-1, 0, 1], 1.5, 11.30, 15.85),
    ],
)
def test_interpolating_between_integer_alphas(nodes, alpha, wrong, right):
    recipe = barycentric_interpolate(nodes, [exact(down(0.2, 5, node)) for node in nodes], alpha)
    check(recipe, down(0.2, 5, alpha), wrong, right)


def test_interpolating_vg_in_m():
    def limit(z):
        # The slope at m = 0 of the parabola through g^0, g^1 and g^2, where log g should be.
        g = 1 / (1 + z / 8)
        return 3 * (-1.5 + 2 * g - g**2 / 2)

    # The paper keeps the true compensator, so the forward drifts.
    market = ps.Market(spot=100, rate=0, dividend=-limit(1.0) - 3 * math.log(1 + 1 / 8))
    recipe = fourier_price(model_of(Symbol(function=limit)), put(), market).price
    check(recipe, down(3, 8, 0), 9.555, 8.824)


def test_cutting_the_integral_at_alpha_one():
    cut = Symbol(function=lambda z: down(0.2, 5, 1).exponent(z) - down(0.2, 300, 1).exponent(z))
    check(exact(cut), down(0.2, 5, 1), 8.318, 8.382)


@pytest.mark.parametrize(("alpha", "grows"), [(-1, False), (0.5, False), (1.5, True)])
def test_one_sided_differences_grow_above_alpha_one(alpha, grows):
    shift = np.exp(-1j * np.linspace(0.01, np.pi, 200))
    backward = (3 - 4 * shift + shift**2) / (2 * 0.01)
    symbol = math.gamma(-alpha) * ((5 + backward) ** alpha - 5**alpha)
    assert (symbol.real.max() > 0) == grows
