"""The terms of an ADI step, applied together and solved one direction at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pidesplit.engine.stepping._diffusion_operator import DiffusionOperator
from pidesplit.engine.stepping._jump_operator import LegOperator
from pidesplit.numerics import Array


class Exercise(NamedTuple):
    """Keep the values at or above `payoff`. The `multiplier`, the rate at which exercise adds
    value, is a source term of the step of length `dt`, and each solve corrects it."""

    multiplier: Array
    payoff: Array
    dt: float


class Directions:
    """The diffusion and the `jumps` that are directions of their own. If `coupled`, the legs that
    run on sweeps join the spot direction instead. An explicit leg is part of F_0."""

    def __init__(
        self, diffusion: DiffusionOperator, jumps: Sequence[LegOperator], coupled: bool = False
    ) -> None:
        self._diffusion, self._jumps = diffusion, jumps
        self.separate = [j for j in jumps if not (j.explicit or (coupled and j.sweeps))]
        joined = [sweep for jump in jumps if coupled for sweep in jump.sweeps]
        self._lines = diffusion.coupled_with(joined) if joined else None
        self.exercise: Exercise | None = None

    def apply(
        self,
        values: Array,
        out: Array,
        keep: float,
        direct: float,
        mixed: float,
        shift: float = 0.0,
    ) -> None:
        """out = keep out + (direct (F - F_0) + mixed F_0 + shift) values."""
        self._diffusion.apply(values, out, keep, direct, mixed, shift)
        for jump in self._jumps:
            jump.add_applied(values, out, mixed if jump.explicit else direct)

    def solve(self, f: Array, out: Array, c: float, u: Array, add: bool) -> None:
        """out = P f, a change to u; and u += out if `add`. Exercise adds its correction to f.

        The variance axes come last. The spot's terms vanish at V = 0, so nothing would damp what a
        variance solve had first spread there.
        """
        diffusion, given = self._diffusion, f
        if out is not f and (self.separate or self._lines is not None):
            out[:] = f
            given = out
        for jump in self.separate:
            jump.solve(out, c)
        if self._lines is not None:
            self._lines.solve(out, c)
            if self.exercise is not None:
                diffusion.solve_spot_above(out, out, 0.0, u, f, *self.exercise)
        elif self.exercise is not None:
            diffusion.solve_spot_above(given, out, c, u, f, *self.exercise)
        else:
            diffusion.solve_spot(given, out, c)
        diffusion.solve_variances(out, c, u if add else None)
