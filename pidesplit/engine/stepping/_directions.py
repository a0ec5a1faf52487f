"""The terms of an ADI step, applied together and solved one direction at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pidesplit.engine.stepping._diffusion_operator import DiffusionOperator
from pidesplit.engine.stepping._jump_operator import LegOperator
from pidesplit.numerics import Array

_FLOAT = np.dtype(float)


class Floor(NamedTuple):
    """Keep the values, plus any `offset`, at or above `payoff`. The `multiplier`, the rate at which
    exercise adds value, is a source term of the step, and each solve corrects it."""

    multiplier: Array
    payoff: Array
    offset: Array | None


class Directions:
    """The `Terms` of the diffusion and of `legs` that are directions of their own. If `coupled`,
    the legs that run on sweeps join the spot direction instead. An explicit leg is part of F_0."""

    def __init__(
        self, diffusion: DiffusionOperator, legs: Sequence[LegOperator], coupled: bool = False
    ) -> None:
        self._diffusion, self._legs, self._shape = diffusion, legs, diffusion.shape
        self._separate = [leg for leg in legs if leg.is_direction(coupled)]
        joined = [sweep for leg in legs if coupled for sweep in leg.sweeps]
        self._lines = diffusion.coupled_with(joined) if joined else None
        self._floor: Floor | None = None
        self._dt = 0.0
        # The engine's own arrays by their ids. Holding them keeps the ids from being reused.
        self._sound: dict[int, Array] = {}

    def trust(self, *arrays: Array) -> None:
        self._sound = {id(array): array for array in arrays}

    def begin(
        self, u: Array, f: Array, dt: float, source: Array | None, floor: Floor | None
    ) -> None:
        """Start a step, with f = dt (F u + source + the floor's multiplier)."""
        self._floor, self._dt = floor, dt
        if floor is not None:
            f[:] = floor.multiplier if source is None else floor.multiplier + source
        elif source is not None:
            f[:] = source
        self._diffusion.apply(u, f, (0.0 if floor is None and source is None else dt, dt, dt, 0.0))
        for leg in self._legs:
            leg.add_applied(u, f, dt)

    def apply(
        self,
        values: Array,
        out: Array,
        keep: float = 0.0,
        direct: float = 1.0,
        mixed: float = 1.0,
        shift: float = 0.0,
    ) -> None:
        if values is out:
            raise ValueError("apply needs two different arrays")
        if id(values) not in self._sound or id(out) not in self._sound:
            self._check(values, out)
        self._diffusion.apply(values, out, (float(keep), float(direct), float(mixed), float(shift)))
        for leg in self._legs:
            if scale := mixed if leg.explicit else direct:
                leg.add_applied(values, out, float(scale))

    def solve(self, f: Array, out: Array, c: float, u: Array, add: bool) -> None:
        """The variance axes come last. The spot's terms vanish at V = 0, so nothing would damp what
        a variance solve had first spread there."""
        sound = self._sound
        if id(f) not in sound or id(out) not in sound or id(u) not in sound:
            self._check(f, out, u)
        diffusion, floor, given, c = self._diffusion, self._floor, f, float(c)
        if out is not f and (self._separate or self._lines is not None):
            out[:] = f
            given = out
        for leg in self._separate:
            leg.solve(out, c)
        if self._lines is not None:
            self._lines.solve(out, c)
        if floor is not None:
            total = u if floor.offset is None else u + floor.offset
            along = c if self._lines is None else 0.0
            diffusion.solve_spot_above(
                given, out, along, total, f, floor.multiplier, floor.payoff, self._dt
            )
        elif self._lines is None:
            diffusion.solve_spot(given, out, c)
        diffusion.solve_variances(out, c, u if add else None)

    def _check(self, *arrays: Array) -> None:
        """The kernels check no index, and a plugin's scheme may pass arrays of its own."""
        for array in arrays:
            if array.shape != self._shape or array.dtype != _FLOAT or not array.flags.c_contiguous:
                raise ValueError(f"each array must be contiguous floats of shape {self._shape}")
