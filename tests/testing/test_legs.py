"""The kit passes the built-in legs, and each of its checks catches a leg made to break it."""

from typing import ClassVar

import attrs
import numpy as np
import pytest

import pidesplit as ps
from pidesplit.testing import assert_conforms, check
from tests.support import KOU, MARKET, PLAIN, put


@pytest.mark.parametrize("name", ps.Registry(installed=False).legs)
def test_built_in_legs_conform(name):
    assert_conforms(name)


@attrs.frozen(kw_only=True)
class Sound(ps.Leg):
    type: ClassVar[str] = "trial"
    examples: ClassVar = [{}]

    def strip(self):
        return -5, 5

    def exponent(self, z):
        return 5 - np.sqrt(25 - z * z)


class Narrow(Sound):
    def strip(self):
        return -5, 0.9


class Killed(Sound):
    def exponent(self, z):
        return super().exponent(z) - 0.01


class Overflowing(Sound):
    def exponent(self, z):
        return np.where(abs(z.imag) > 20, np.nan, super().exponent(z))


class ByFrequency(Sound):
    def exponent(self, z):
        return super().exponent(z) + 1e-3j * z * z


class WrongBranch(Sound):
    def exponent(self, z):
        return -np.log((1 - z / 5) ** 4) / 4


class WrongSign(Sound):
    def exponent(self, z):
        return -super().exponent(z)


class WrongParts(Sound):
    def parts(self):
        return KOU.parts()


class InPlace(Sound):
    def exponent(self, z):
        z *= -1
        return super().exponent(z)


class Local(Sound):
    def __reduce__(self):
        raise TypeError("cannot pickle an open file")


FAULTS = {
    "strip": Narrow,
    "zero": Killed,
    "finite": Overflowing,
    "real": ByFrequency,
    "analytic": WrongBranch,
    "dissipative": WrongSign,
    "parts": WrongParts,
    "inputs": InPlace,
    "pickling": Local,
}


def test_there_is_a_fault_for_each_check():
    rows = check(Sound)
    assert all(row.passed for row in rows)
    assert [row.name for row in rows if not row.name.startswith("fitted: ")] == list(FAULTS)


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_caught(name):
    assert name in {row.name for row in check(FAULTS[name]) if not row.passed}


def test_a_leg_type_needs_an_example():
    with pytest.raises(AssertionError, match="set `examples`"):
        assert_conforms(type("Bare", (Sound,), {"examples": ()}))


def test_an_exponent_that_overflows_is_refused_when_pricing_too():
    with pytest.raises(ps.InputError, match=r"jumps\[0\].*must be finite, and at z = 0.5\+1000j"):
        ps.price(ps.Model(PLAIN.diffusion, [Overflowing()]), put(), MARKET)
