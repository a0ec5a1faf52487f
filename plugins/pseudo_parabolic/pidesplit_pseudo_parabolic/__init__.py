"""The jump step for integer alpha < 0: Laplace, Kou and Erlang jumps."""

from __future__ import annotations

from pidesplit import JumpStep, Leg, Offer, Refusal, TemperedStable, hookimpl
from pidesplit.numerics import StepSetup, SweepOperator, decay_quadrature


class PseudoParabolic:
    """Integer alpha < 0: an exact cascade of first-order equations, O(N) a line.

    At alpha = -k the density is the Green's function of (decay - s D)^k, so the jump integral is
    k one-sided sweeps, with no quadrature. Second order in space; the Pade form's order in time.
    """

    name = "pseudo_parabolic"

    def assess(self, leg: Leg) -> Offer | Refusal:
        if not isinstance(leg, TemperedStable):
            return Refusal("it needs a tempered stable leg")
        if leg.alpha >= 0 or leg.alpha != round(leg.alpha):
            return Refusal(f"it needs a negative integer alpha, not {leg.alpha:.12g}")
        return Offer(80, f"alpha = {leg.alpha:g} is a negative integer: an exact cascade")

    def prepare(self, leg: Leg, setup: StepSetup) -> SweepOperator:
        assert isinstance(leg, TemperedStable)
        cascade = decay_quadrature(leg.side, leg.intensity, leg.decay, leg.alpha, setup)
        return SweepOperator(cascade, setup)


@hookimpl
def pidesplit_jump_steps() -> list[JumpStep]:
    return [PseudoParabolic()]
