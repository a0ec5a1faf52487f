"""The jump step for any leg whose exponent a mixture of exponentials can match."""

from __future__ import annotations

from typing import Any

from pidesplit import JumpStep, Leg, Offer, Refusal, hookimpl
from pidesplit.numerics import (
    Accuracy,
    Exponentials,
    StepSetup,
    SweepOperator,
    TwoSidedOperator,
    fewest_terms,
    fit_exponentials,
)
from pidesplit_fitted._verdict import could_fit, residual

_OFFER = Offer(30, "a mixture of exponentials fits the exponent: a sum of O(N) sweeps")
# The shares of the allowed error: for the fit, and for shortening each side. A tenth is spare.
_FIT_SHARE, _SIDE_SHARE = 0.2, 0.35


class Fitted:
    """Any leg that a mixture of exponentials fits: one sweep a term, O(N) a line.

    Second order in space and time, at barriers too.
    """

    name = "fitted"

    def assess(self, leg: Leg) -> Offer | Refusal:
        # Whoever forces the step is told by how much the fit misses.
        if leg.step == self.name or could_fit(leg):
            return _OFFER
        return Refusal("the exponent is not that of a mixture of exponentials")

    def confirm(self, leg: Leg, accuracy: Accuracy, memo: dict[Any, Any]) -> Offer | Refusal:
        miss = residual(leg, _long_fit(leg, accuracy, memo), accuracy) / _FIT_SHARE
        if miss <= 1:
            return _OFFER
        return Refusal(
            f"the nearest mixture of exponentials leaves a residual of {miss:.3g} times "
            "what the tolerance allows"
        )

    def prepare(self, leg: Leg, setup: StepSetup) -> SweepOperator | TwoSidedOperator:
        accuracy, memo = setup.accuracy, setup.memo
        key = "short", accuracy.weights.tobytes()
        if key not in memo:
            memo[key] = _shortened(_long_fit(leg, accuracy, memo), accuracy)
        first, *others = memo[key]
        return TwoSidedOperator(first, others[0], setup) if others else SweepOperator(first, setup)


def _long_fit(leg: Leg, accuracy: Accuracy, memo: dict[Any, Any]) -> tuple[Exponentials, ...]:
    if "long" not in memo:
        memo["long"] = fit_exponentials(leg, accuracy, shorten=False)
    return memo["long"]


def _shortened(sides: tuple[Exponentials, ...], accuracy: Accuracy) -> list[Exponentials]:
    """The sides that matter, and at least one."""
    share = Accuracy(accuracy.points, accuracy.weights / _SIDE_SHARE)
    sizes = [share.error(side.compensated(share.points)) for side in sides]
    kept = [side for side, size in zip(sides, sizes, strict=True) if size > 1]
    return [fewest_terms(side, share) for side in kept or [sides[sizes.index(max(sizes))]]]


@hookimpl
def pidesplit_jump_steps() -> list[JumpStep]:
    return [Fitted()]
