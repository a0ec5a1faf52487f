"""The jump step for every real alpha < 2."""

from __future__ import annotations

from pidesplit import JumpStep, Leg, Offer, Refusal, TemperedStable, hookimpl
from pidesplit.numerics import StepSetup, SweepOperator, decay_quadrature


class Fractional:
    """Any real alpha < 2: the fractional derivative as a short sum of sweeps, O(N) a line.

    The sum has no pole at alpha = 0 or 1 and no cut-off. Second order in space; the Pade form's
    order in time.
    """

    name = "fractional"

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, TemperedStable):
            return Refusal("it needs a tempered stable leg")
        return Offer(50, f"alpha = {leg.alpha:.12g} is real and below 2: a sum of O(N) sweeps")

    def prepare(self, leg: Leg, setup: StepSetup) -> SweepOperator:
        assert isinstance(leg, TemperedStable)
        density = decay_quadrature(leg.side, leg.intensity, leg.decay, leg.alpha, setup)
        return SweepOperator(density, setup)


@hookimpl
def pidesplit_jump_steps() -> list[JumpStep]:
    return [Fractional()]
