"""How the jump legs and the diffusion share a time step."""

from __future__ import annotations

from collections.abc import Sequence

from pidesplit.engine.stepping._diffusion_operator import DiffusionOperator
from pidesplit.engine.stepping._directions import Directions, Exercise
from pidesplit.engine.stepping._jump_operator import LegOperator
from pidesplit.engine.stepping._schemes import SCHEMES, douglas, stable_theta
from pidesplit.model import VarianceFactor
from pidesplit.numerics import Array


class TimeStep:
    """Steps one array of values with one set of operators.

    - "lie": a whole step of each leg, then the ADI step. First order.
    - "strang": half steps of each leg around the ADI step. Second order without a boundary.
    - "corrected": the legs are terms of the ADI step. Second order at a boundary too.

    Strang's closing half step is held back and merged with the next one; `settle` takes it.
    """

    def __init__(
        self,
        diffusion: DiffusionOperator,
        jumps: Sequence[LegOperator],
        factors: Sequence[VarianceFactor],
        splitting: str,
        adi: str,
        coupled: bool,
    ) -> None:
        corrected = splitting == "corrected"
        self.everything = Directions(diffusion, jumps, coupled and corrected)
        self._terms = self.everything if corrected else Directions(diffusion, ())
        self._split = () if corrected else jumps
        self._share = 0.5 if splitting == "strang" else 1.0
        if adi == "auto":
            # It alone stays second order when a solve leaves part of a term out.
            apart = self._terms.separate or (corrected and any(jump.has_rest for jump in jumps))
            adi = "hundsdorfer_verwer" if apart else "modified_craig_sneyd"
        self.splitting, self.adi = splitting, adi
        self._scheme = SCHEMES[adi]
        self._theta = stable_theta(adi, factors, len(self._terms.separate))
        self._owed = 0.0

    def step(
        self,
        u: Array,
        f: Array,
        y: Array,
        dt: float,
        damped: bool,
        source: Array | None = None,
        exercise: Exercise | None = None,
    ) -> None:
        """A `damped` step is implicit Euler, which kills the high frequencies of a kink or jump.
        f and y are work arrays."""
        if damped:
            self.settle(u)
        for jump in self._split:
            if damped:
                jump.damp(u, dt)
            else:
                jump.advance(u, self._owed + self._share * dt)
        self._owed = 0.0 if damped else (1 - self._share) * dt

        terms = self._terms
        terms.exercise = exercise
        if source is not None:
            f[:] = source
        terms.apply(u, f, 0.0 if source is None else dt, dt, dt)
        if damped:
            douglas(terms, u, f, y, dt, dt)
        else:
            self._scheme(terms, u, f, y, dt, self._theta * dt)

    def settle(self, u: Array) -> None:
        if self._owed:
            for jump in reversed(self._split):
                jump.advance(u, self._owed)
            self._owed = 0.0
