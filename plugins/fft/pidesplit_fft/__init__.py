"""The jump step for any leg that gives its exponent."""

from __future__ import annotations

from pidesplit import JumpOperator, JumpStep, Leg, Offer, hookimpl
from pidesplit.numerics import FiniteOperator, StepSetup
from pidesplit_fft._kernel import split, split_at_barrier
from pidesplit_fft._operators import BarrierOperator, DenseOperator, IterativeOperator
from pidesplit_fft._products import MatrixProduct, TransformProduct

# Up to here a matrix product beats a padded transform, and its inverses fit in memory.
_MOST_DENSE_NODES = 1100
_MOST_DENSE_ENTRIES = 12_000_000


class Fft:
    """Any leg: its kernel by FFT of the exponent, with no wrap-around, O(N log N) a line.

    Second order in space; the Pade form's order in time.
    """

    name = "fft"

    def assess(self, leg: Leg) -> Offer:
        return Offer(10, "it needs only the leg's exponent")

    def prepare(self, leg: Leg, setup: StepSetup) -> JumpOperator:
        nodes = setup.grid.spots.size
        if setup.singular and (parts := split_at_barrier(leg, setup)):
            mixture, rest = parts
            product = MatrixProduct if nodes <= _MOST_DENSE_NODES else TransformProduct
            return BarrierOperator(mixture, product(rest, setup), setup) if rest else mixture
        if finite := FiniteOperator.of(leg, setup):
            return finite
        if nodes <= _MOST_DENSE_NODES and setup.activity.size * nodes**2 <= _MOST_DENSE_ENTRIES:
            return DenseOperator(leg, setup)
        local, kernel = split(leg, setup, points_per_node=16)
        return IterativeOperator(local, TransformProduct(kernel, setup), setup)


@hookimpl
def pidesplit_jump_steps() -> list[JumpStep]:
    return [Fft()]
