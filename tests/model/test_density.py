"""Legs that give only their Levy density."""

import math

import numpy as np
import pytest
from scipy import special

import pidesplit as ps
from pidesplit.reference import fourier_price
from pidesplit.testing import assert_conforms
from tests.textbook_legs import ByDensity, ByExponent, meixner, tempered_normal

K = np.geomspace(0.3, 1e16, 150)
Z = np.concatenate((0.5 + 1j * K, 1j * K, 1 - 1j * K))
MARKET = ps.Market(spot=100, rate=0.05)


def cgmy(alpha, g=5, m=9):
    def density(y):
        return 0.1 * np.exp(-np.where(y > 0, m, g) * np.abs(y)) / np.abs(y) ** (1 + alpha)

    return density, ps.CGMY(c=0.1, g=g, m=m, y=alpha)


def normal(mean, stdev):
    def density(y):
        return np.exp(-(((y - mean) / stdev) ** 2) / 2) / stdev / math.sqrt(2 * math.pi)

    return density, ps.Merton(intensity=1, mean=mean, stdev=stdev)


def uniform(a, b):
    def exponent(z):
        return np.exp(a * z) * np.expm1((b - a) * z) / ((b - a) * z) - 1

    return lambda y: ((y > a) & (y < b)) / (b - a), ByExponent(formula=exponent)


def meixner_density(y):
    return 0.4 * np.exp(-y / 0.3) / (y * np.sinh(np.pi * y / 0.3))


CASES = {
    **{f"alpha {alpha}": cgmy(alpha) for alpha in (-3, -1, 0, 0.5, 1, 1.9, 1.99)},
    "heavy tails": cgmy(0.5, g=0.05, m=1.2),
    "thin tails": cgmy(0.5, g=900, m=2000),
    "normal": normal(-0.1, 0.15),
    "narrow normal": normal(0.3, 0.001),
    "uniform": uniform(-0.23, 0.11),
    "uniform away from 0": uniform(-0.25, -0.2),
    "meixner": (meixner_density, meixner()),
    "nig": (
        lambda y: 4.5 / np.pi * np.exp(-5 * y) * special.k1(15 * np.abs(y)) / np.abs(y),
        tempered_normal(1, delta=0.3),
    ),
    "stable": (
        lambda y: (y < 0) * np.abs(y) ** -2.5,
        ByExponent(formula=lambda z: math.gamma(-1.5) * z**1.5, edges=(0, math.inf)),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_exponent_and_strip(name):
    density, truth = CASES[name]
    leg = ByDensity(formula=density)
    assert np.abs(leg.compensated(Z) / truth.compensated(Z) - 1).max() < 1e-9
    assert leg.strip() == pytest.approx(truth.strip(), rel=1e-5)


@pytest.mark.parametrize(("name", "step"), [("alpha 1.9", "fitted"), ("normal", "fft")])
def test_prices(name, step):
    density, truth = CASES[name]
    put = ps.Vanilla(option="put", strike=100, maturity=0.5)
    given, known = (
        ps.Model(ps.BlackScholes(sigma=0.1), [leg]) for leg in (ByDensity(formula=density), truth)
    )
    exact = fourier_price(known, put, MARKET).price
    assert fourier_price(given, put, MARKET).price == pytest.approx(exact, abs=1e-7)
    result = ps.price(given, put, MARKET)
    assert abs(result.price - exact) <= result.error_estimate
    assert [entry.step for entry in result.schedule] == [step]


@pytest.mark.slow
def test_conforms():
    assert_conforms(ByDensity(formula=meixner_density))


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda y: np.exp(-9 * np.abs(y)) * np.cos(9 * y), "must not be negative"),
        (lambda y: np.exp(-9 * y * y) / np.abs(y) ** 3, "not integrable"),
        (lambda y: np.exp(-0.9 * np.abs(y)), r"exp\(y\) times it is not integrable"),
        (lambda y: (y < 0) / (1 + np.abs(y)), "not integrable"),
        (lambda y: np.exp(-9 * y * y) / np.abs(y - 0.1234) ** 0.9, "cannot be resolved|finite"),
        (lambda y: np.exp(-9 * y * y) * (1 + np.sin(1 / y)), "cannot be resolved"),
        (lambda y: np.where(y > 0.2, np.nan, np.exp(-y * y)), "must be finite"),
        (uniform(0.10001, 0.10003)[0], "too narrow"),
        (lambda y: 1.0, "one real number for each"),
    ],
)
def test_bad_densities_are_refused_by_name(density, message):
    put = ps.Vanilla(option="put", strike=100, maturity=0.5)
    model = ps.Model(ps.BlackScholes(sigma=0.1), [ByDensity(formula=density)])
    with pytest.raises((ps.InputError, ps.PluginError), match=rf"jumps\[0\].*density.*({message})"):
        ps.price(model, put, MARKET)
