"""An O(N) jump step for NIG."""

from __future__ import annotations

import math

import numpy as np

from pidesplit import Leg, Offer, Refusal
from pidesplit.numerics import Accuracy, Exponentials, StepSetup, TwoSidedOperator, fewest_terms
from pidesplit_nig._legs import NIG

# The trapezoid rule in log(b - alpha) errs by about exp(-pi^2 / spacing).
_SPACING = 0.4


class NigSweeps:
    """NIG: its Bessel density as a short sum of sweeps on each side, O(N) a line.

    The density is delta / pi exp(beta y) times the integral over b > alpha of
    sqrt(b^2 - alpha^2) exp(-b |y|). Second order in space and time.
    """

    name = "nig_sweeps"

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, NIG):
            return Refusal("it needs a NIG leg")
        return Offer(80, "the NIG density is a mixture of exponentials on each side")

    def prepare(self, leg: Leg, setup: StepSetup) -> TwoSidedOperator:
        assert isinstance(leg, NIG)
        if not setup.memo:
            half = Accuracy(setup.accuracy.points, 2 * setup.accuracy.weights)
            setup.memo.update({s: fewest_terms(_density(leg, s), half) for s in ("up", "down")})
        return TwoSidedOperator(setup.memo["up"], setup.memo["down"], setup)


def _density(leg: NIG, side: str) -> Exponentials:
    slowest = leg.alpha - leg.beta if side == "up" else leg.alpha + leg.beta
    gap = slowest - (side == "up")
    y = np.exp(np.arange(math.log(1e-7 * gap), math.log(1e10 * leg.alpha), _SPACING))
    weights = leg.delta / math.pi * _SPACING * y * np.sqrt(y * (y + 2 * leg.alpha))
    return Exponentials(side, slowest + y, weights)
