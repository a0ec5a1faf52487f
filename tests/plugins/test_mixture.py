"""A leg that gives its density as exponentials runs on the sweeps."""

from typing import ClassVar

import attrs
import numpy as np
import pytest

import pidesplit as ps
from tests.support import KOU, MARKET, PLAIN, SKEW, put


@attrs.frozen(kw_only=True)
class Gamma(ps.Leg):
    """exp(-8 y) / y is the integral over b > 8 of exp(-b y)."""

    type: ClassVar[str] = "gamma"

    def parts(self):
        y = np.exp(np.arange(-18, 18, 0.3))
        return {"down": ps.ExponentialMixture(side="down", rates=8 + y, weights=0.3 * y)}


@pytest.mark.parametrize("fields", [{}, {"exercise": "american"}, {"barrier": {"lower": 80}}])
def test_a_long_mixture_prices_as_the_leg_it_stands_for(fields):
    exact = ps.TemperedStable(side="down", intensity=1, decay=8, alpha=0, clock="left")
    ours, theirs = (
        ps.price(ps.Model(SKEW, [leg]), put(maturity=0.5, **fields), MARKET, tolerance=3e-3)
        for leg in (Gamma(clock="left"), exact)
    )
    assert [(entry.leg, entry.step) for entry in ours.schedule] == [("jumps[0].down", "mixture")]
    assert abs(ours.price - theirs.price) <= 1e-3


def test_one_term_a_side_is_kou():
    legs = [
        ps.ExponentialMixture(side=side, rates=[part.decay], weights=[part.intensity])
        for side, part in KOU.parts().items()
    ]
    prices = [ps.price(ps.Model(PLAIN.diffusion, each), put(), MARKET) for each in (legs, [KOU])]
    assert prices[0].price == pytest.approx(prices[1].price, abs=1e-9)


@pytest.mark.parametrize(
    ("rates", "weights", "rule"),
    [
        ([1], [1], "greater than 1"),
        ([2, 3], [1], "one weight for each"),
        ([], [], "from 1 to"),
        ([2, 3], [1, -2], "density negative"),
    ],
)
def test_bad_mixtures(rates, weights, rule):
    with pytest.raises(ps.InputError, match=rule):
        ps.ExponentialMixture(side="up", rates=rates, weights=weights)
