"""One time step: the splitting of the legs from the diffusion, and the ADI step."""

from __future__ import annotations

from collections.abc import Sequence

from pidesplit._inputs.errors import InputError, PluginError
from pidesplit.engine.stepping._diffusion_operator import DiffusionOperator
from pidesplit.engine.stepping._directions import Directions, Floor
from pidesplit.engine.stepping._jump_operator import LegOperator
from pidesplit.engine.stepping._method import Schemes
from pidesplit.numerics import Array
from pidesplit.numerics._meter import Exhausted


class TimeStep:
    """Steps one array of values with one set of operators. It is the first of `arrays`, and the
    other two are for work.

    A closing step of the legs is held back and merged with the next one; `settle` takes it.
    """

    _directions = Directions

    def __init__(
        self,
        diffusion: DiffusionOperator,
        legs: Sequence[LegOperator],
        schemes: Schemes,
        coupled: bool,
        arrays: tuple[Array, Array, Array],
    ) -> None:
        splits = bool(schemes.splitting.stages)
        self.everything = self._directions(diffusion, legs, coupled and not splits)
        self._terms = self._directions(diffusion, ()) if splits and legs else self.everything
        self._split = legs if splits else ()
        self._stages = self._in_order(schemes.splitting.stages) if self._split else ((0.0, 1.0),)
        self._adi, self._theta = schemes.adi, schemes.theta
        self._owed, self._just_damped, self._legs_need_damping = 0.0, False, schemes.damps_legs
        self._arrays = arrays
        self._terms.trust(*arrays)

    def step(
        self,
        dt: float,
        damped: bool,
        source: Array | None = None,
        floor: Floor | None = None,
    ) -> None:
        """du/dt = F u + source, kept at or above any `floor`. A `damped` step is implicit Euler,
        which kills the high frequencies of a kink or jump."""
        u = self._arrays[0]
        if damped:
            if self._just_damped and not self._legs_need_damping:
                self._owed += dt
            elif self._split:
                self.settle()
                self._just_damped = True
                for leg in self._split:
                    leg.damp(u, dt)
            self._diffuse(dt, True, source, floor)
            return
        self._just_damped = False
        for legs_share, share in self._stages:
            self._owed += legs_share * dt
            if not share:
                continue
            if self._owed:
                for leg in self._split:
                    leg.advance(u, self._owed)
                self._owed = 0.0
            self._diffuse(share * dt, False, source, floor)

    def settle(self) -> None:
        self._just_damped = False
        if self._owed:
            for leg in reversed(self._split):
                leg.advance(self._arrays[0], self._owed)
            self._owed = 0.0

    @staticmethod
    def _in_order(stages: Sequence[Sequence[float]]) -> Sequence[Sequence[float]]:
        return stages

    def _diffuse(self, dt: float, damped: bool, source: Array | None, floor: Floor | None) -> None:
        u, f, work = self._arrays
        self._terms.begin(u, f, dt, source, floor)
        if damped:
            self._terms.solve(f, f, dt, u, True)
        else:
            self._run_scheme(u, f, work, dt)

    def _run_scheme(self, u: Array, f: Array, work: Array, dt: float) -> None:
        try:
            self._adi.step(self._terms, u, f, work, dt, self._theta)
        except (Exhausted, MemoryError, InputError, PluginError):
            raise
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
            raise PluginError(f"scheme {self._adi.name!r} failed: {problem}") from error
