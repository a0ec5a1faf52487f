"""The jump step for alpha = 0, where the generator is a logarithm of d/dx."""

from __future__ import annotations

from pidesplit import JumpStep, Leg, Offer, Refusal, TemperedStable, hookimpl
from pidesplit.numerics import StepSetup
from pidesplit_vg_log._operator import GammaOperator


class VgLog:
    """alpha = 0: the logarithmic operator, exact in time for any step, O(N) a line."""

    name = "vg_log"

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, TemperedStable):
            return Refusal("it needs a tempered stable leg")
        if leg.alpha != 0:
            return Refusal(f"it needs alpha = 0, not {leg.alpha:.12g}")
        return Offer(80, "alpha = 0: the logarithmic operator, exact in time")

    def prepare(self, leg: Leg, setup: StepSetup) -> GammaOperator:
        assert isinstance(leg, TemperedStable)
        return GammaOperator(leg, setup)


@hookimpl
def pidesplit_jump_steps() -> list[JumpStep]:
    return [VgLog()]
