"""Exponents whose logarithms jump to another branch."""

import numpy as np
import pytest

import pidesplit as ps
from tests.support import MARKET, MERTON, assert_within_estimate, put
from tests.textbook_legs import ByExponent, hyperbolic

JUMPING = {
    "by kv": hyperbolic(1, alpha=60, beta=-20, delta=0.3, scaled=False),
    "twice": hyperbolic(-0.7, alpha=30, beta=-12, delta=1, scaled=False),
    "by kve": hyperbolic(-15, alpha=15, beta=-13, delta=0.1),
    "a power inside": ByExponent(formula=lambda z: -np.log((1 - z / 9) ** 8) / 4, edges=(-99, 9)),
}
K = np.linspace(0, 200, 20_001)


def unwrapped(leg, line, period):
    """The compensated exponent, followed up the line in small steps."""
    z = line + 1j * K
    values = leg.exponent(z)
    assert abs(np.diff(values)).max() > period / 2 or line != 0.5
    turned = values.real + 1j * np.unwrap(values.imag, period=period)
    return turned - z * leg.exponent(np.ones(1, dtype=complex))


def period_of(name):
    return np.pi / 2 if name == "a power inside" else 2 * np.pi


@pytest.mark.parametrize("name", JUMPING)
@pytest.mark.parametrize("line", [0.5, 0.0, 1.0])
def test_the_jumps_are_taken_out(name, line):
    truth = unwrapped(JUMPING[name], line, period_of(name))
    assert JUMPING[name].compensated(line + 1j * K) == pytest.approx(truth, abs=1e-8)
    assert JUMPING[name].compensated(line - 1j * K) == pytest.approx(truth.conj(), abs=1e-8)


@pytest.mark.parametrize("name", JUMPING)
def test_prices_match_lewis_formula(name):
    z, forward = 0.5 + 1j * K, 100 * np.exp(0.03 * 0.3)
    exponent = unwrapped(JUMPING[name], 0.5, period_of(name)) + 0.1**2 / 2 * z * (z - 1)
    terms = np.exp(0.3 * exponent + 1j * K * np.log(forward / 100)).real / (K**2 + 0.25)
    integral = (terms.sum() - terms[0] / 2) * K[1]
    truth = np.exp(-0.05 * 0.3) * (100 - np.sqrt(100 * forward) / np.pi * integral)
    result = ps.price(
        ps.Model(ps.BlackScholes(sigma=0.1), [JUMPING[name]]), put(maturity=0.3), MARKET
    )
    assert_within_estimate(result, truth)
    assert result.schedule[0].step == "fitted"


@pytest.mark.parametrize("stdev", [0, 1e-3, 0.1])
def test_an_exponent_that_oscillates_is_left_alone(stdev):
    truth, z = (
        ps.Merton(intensity=3, mean=-0.4, stdev=stdev),
        0.5 + 1j * np.geomspace(0.1, 1e6, 300),
    )
    assert ByExponent(formula=truth.exponent).compensated(z) == pytest.approx(truth.compensated(z))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (lambda z: 0.1 * (9 - np.sqrt((9 - z) ** 3) / 3), "jumps by"),
        (lambda z: np.log(np.exp(MERTON.exponent(z) + 0.3 * z)), "over 40 jumps"),
    ],
)
def test_what_cannot_be_mended_is_refused(formula, words):
    model = ps.Model(ps.BlackScholes(sigma=0.1), [ByExponent(formula=formula, edges=(-9, 9))])
    with pytest.raises(ps.InputError, match=rf"model.jumps\[0\].exponent: .*{words}.*one branch"):
        ps.price(model, put(), MARKET)
