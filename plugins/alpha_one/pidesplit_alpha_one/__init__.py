"""The jump step for alpha = 1."""

from __future__ import annotations

from pidesplit import JumpStep, Leg, Offer, Refusal, TemperedStable, hookimpl
from pidesplit.numerics import StepSetup, SweepOperator, decay_quadrature


class AlphaOne:
    """alpha = 1: quadrature over the decay rate, taken to infinity, O(N) a line.

    exp(-nu y) / y^2 is the integral over b > nu of (b - nu) exp(-b y). Cutting that integral at
    some nu* would drop a diffusion of variance intensity / nu*, so the rule covers all of it.
    Second order in space; the Pade form's order in time.
    """

    name = "alpha_one"

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, TemperedStable):
            return Refusal("it needs a tempered stable leg")
        if leg.alpha != 1:
            return Refusal(f"it needs alpha = 1, not {leg.alpha:.12g}")
        return Offer(80, "alpha = 1: quadrature over the decay rate")

    def prepare(self, leg: Leg, setup: StepSetup) -> SweepOperator:
        assert isinstance(leg, TemperedStable)
        density = decay_quadrature(leg.side, leg.intensity, leg.decay, leg.alpha, setup)
        return SweepOperator(density, setup)


@hookimpl
def pidesplit_jump_steps() -> list[JumpStep]:
    return [AlphaOne()]
