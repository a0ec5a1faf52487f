"""The jump step for densities that are sums of exponentials."""

from __future__ import annotations

from pidesplit import ExponentialMixture, JumpStep, Leg, Offer, Refusal, hookimpl
from pidesplit.numerics import Exponentials, StepSetup, SweepOperator, fewest_terms


class Mixture:
    """A mixture of exponentials: one sweep for each term that the tolerance needs, O(N) a line.

    Second order in space; the Pade form's order in time.
    """

    name = "mixture"

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, ExponentialMixture):
            return Refusal("it needs a mixture of exponentials")
        return Offer(80, "the density is a mixture of exponentials: a sum of O(N) sweeps")

    def prepare(self, leg: Leg, setup: StepSetup) -> SweepOperator:
        assert isinstance(leg, ExponentialMixture)
        if "density" not in setup.memo:
            given = Exponentials(leg.side, leg.rates, leg.weights)
            setup.memo["density"] = fewest_terms(given, setup.accuracy)
        return SweepOperator(setup.memo["density"], setup)


@hookimpl
def pidesplit_jump_steps() -> list[JumpStep]:
    return [Mixture()]
