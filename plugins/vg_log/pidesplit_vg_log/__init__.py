"""The jump step for alpha = 0, where the generator is a logarithm of d/dx."""

from __future__ import annotations

import math

from pidesplit import JumpStep, Leg, Offer, Refusal, TemperedStable, hookimpl
from pidesplit.numerics import StepSetup, SweepOperator
from pidesplit_vg_log._operator import GammaOperator, compensator, density


class VgLog:
    """alpha = 0: the logarithmic operator, exact in time between pure jumps, O(N) a line.

    The exact step is a gamma move, and leaves the compensator to the engine as a drift. That is
    free where the engine asks for it, as when the grid moves with it. Anywhere else the drift
    would have to cancel the move's mean, with an error that grows with the number of jumps in a
    step. There the two stay together, and the step is the Pade form of the compensated logarithm.
    """

    name = "vg_log"

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, TemperedStable):
            return Refusal("it needs a tempered stable leg")
        if leg.alpha != 0:
            return Refusal(f"it needs alpha = 0, not {leg.alpha:.12g}")
        return Offer(80, "alpha = 0: the logarithmic operator")

    def prepare(self, leg: Leg, setup: StepSetup) -> GammaOperator | SweepOperator:
        assert isinstance(leg, TemperedStable)
        wanted = math.isclose(setup.drift, compensator(leg), rel_tol=1e-3)
        # At a singular barrier the engine solves with the generator, and takes no step of ours.
        if wanted and not setup.singular:
            return GammaOperator(leg, setup)
        return SweepOperator(density(leg, setup), setup)


@hookimpl
def pidesplit_jump_steps() -> list[JumpStep]:
    return [VgLog()]
