"""Exponents that overflow at high frequency."""

import cmath

import attrs
import numpy as np
import pytest
from scipy import special

import pidesplit as ps
from tests.textbook_legs import ByExponent, hyperbolic, meixner, tempered_normal

K = np.geomspace(1, 1e15, 200)
Z = np.concatenate((0.5 + 1j * K, 1j * K, -2 - 1j * K))


def gap(leg, truth):
    return np.abs(leg.compensated(Z) / truth.compensated(Z) - 1).max()


def stable_meixner(z):
    turn = np.where(z.imag < 0, -1j, 1j) * (0.3 * z - 1)
    return 0.8 * (np.log(np.cos(0.5)) - np.log((1 + np.exp(turn)) / 2) + turn / 2)


def test_meixner():
    truth = ByExponent(formula=stable_meixner)
    assert gap(meixner(), truth) < 1e-10
    raising = np.vectorize(lambda z: 0.8 * cmath.log(np.cos(0.5) / cmath.cos(0.15 * z - 0.5)))
    assert gap(ByExponent(formula=raising), truth) < 1e-10


def test_hyperbolic():
    assert gap(hyperbolic(-0.5), tempered_normal(1, delta=0.3)) < 1e-9
    for lam in -2.5, 1:
        assert gap(hyperbolic(lam, scaled=False, beta=-2), hyperbolic(lam, beta=-2)) < 1e-8


@pytest.mark.parametrize("alpha", [-0.5, 0, 0.5, 1, 1.6])
def test_powers_and_logarithms_with_nonsense_before_the_failure(alpha):
    truth = ps.CGMY(c=1, g=5, m=9, y=alpha)

    def formula(z):
        k = np.abs(z.imag)
        return np.where(k > 1e5, np.nan, truth.exponent(z) + 2j * np.pi * (k > 4e4))

    assert gap(ByExponent(formula=formula), truth) < 1e-7


def test_a_ratio_of_gamma_functions():
    def stable(z):
        return special.gamma(8.5) / special.gamma(8) - np.exp(
            special.loggamma(8.5 + z) - special.loggamma(8 + z)
        )

    def written(z):
        return special.gamma(8.5) / special.gamma(8) - special.gamma(8.5 + z) / special.gamma(8 + z)

    z = 0.5 + 1j * np.geomspace(1, 1e5, 30)
    found, truth = (ByExponent(formula=each).compensated(z) for each in (written, stable))
    assert found == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize(
    "formula",
    [
        lambda z: np.where(np.abs(z.imag) > 20, np.nan, z * z),
        lambda z: np.where(np.abs(z.imag) > 500, np.nan, np.expm1(-0.1 * z)),
    ],
)
def test_what_has_no_asymptote_is_refused(formula):
    model = ps.Model(ps.BlackScholes(sigma=0.1), [attrs.evolve(meixner(), formula=formula)])
    with pytest.raises(ps.InputError, match=r"model\.jumps\[0\].*must be finite"):
        ps.price(model, ps.Vanilla(option="put", strike=1, maturity=1), ps.Market(spot=1, rate=0))
