"""One grid of the ladder, and the operators on it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pidesplit._inputs.errors import InputError
from pidesplit.engine.grids._axes import Axes
from pidesplit.engine.grids._variance_axis import variance_stencils
from pidesplit.engine.plan._domain import leverage_at
from pidesplit.engine.plan._plan import Plan
from pidesplit.engine.plan._step_selection import Choice
from pidesplit.engine.stepping._diffusion_operator import DiffusionOperator
from pidesplit.engine.stepping._jump_operator import LegOperator
from pidesplit.engine.stepping._time_step import TimeStep
from pidesplit.model import Leg
from pidesplit.numerics import Array, SpotGrid


class Operators:
    """Values have shape (spot nodes, rows, columns); the last variance factor is the columns."""

    def __init__(self, plan: Plan, axes: Axes, multiple: int) -> None:
        self.plan, self.frame, self._coupled = plan, plan.layout.frame, axes.coupled
        self.spots = axes.spot.spots(multiple * axes.scales[0])
        self.factors = factors = plan.request.model.diffusion.factors()
        self.variances = tuple(axis.variances(multiple * axes.scales[1]) for axis in axes.variances)
        shapes = ((-1, 1), (1, -1))[2 - len(factors) :]
        self._levels = {
            factor.clock: variances.reshape(shape)
            for factor, variances, shape in zip(factors, self.variances, shapes, strict=True)
        }
        self._total = sum(self._levels.values(), np.zeros((1, 1))) if factors else np.ones((1, 1))
        self.shape = (self.spots.size, *self._total.shape)
        rooted = {leg.clock for leg in plan.request.model.jumps if leg.activity == "sqrt"}
        self._stencils = [
            variance_stencils(factor, variances, 1.5 if factor.clock in rooted else 2.0)
            for factor, variances in zip(factors, self.variances, strict=True)
        ]
        # What the steppers so far have used.
        self.splitting = self.adi = ""
        self.first_order = plan.layout.upwind

    def jump_term(self, choice: Choice, grid: SpotGrid, time: float) -> LegOperator:
        return self.plan.jump_term(choice, grid, self._activity(choice.leg), time)

    def stepper(self, grid: SpotGrid, jumps: Sequence[LegOperator], time: float) -> TimeStep:
        plan, frame = self.plan, self.frame
        index = frame.index(time)
        period = plan.periods[index]
        carry = period.rate - period.dividend - frame.velocities[index]
        drift = np.full(self._total.shape, carry)
        for jump in jumps:
            drift += jump.drift * jump.setup.activity
        volatility = np.full(grid.spots.size, period.volatility)
        leverage = plan.request.model.diffusion.leverage
        if leverage is not None:
            volatility *= leverage_at(leverage, time, grid.spots / frame.growth(time))
        diffusion = DiffusionOperator(
            grid,
            self._stencils,
            self._total,
            drift,
            volatility,
            self._viscosity(grid, index, carry, volatility),
            period.rate - frame.rates[index],
            plan.workers,
        )
        solver, bounded = plan.request.solver, plan.layout.bounded
        splitting = self._splitting(jumps, bounded)
        adi = solver.adi
        if adi == "auto" and plan.layout.fronted:
            adi = "hundsdorfer_verwer"
        stepper = TimeStep(diffusion, jumps, self.factors, splitting, adi, self._coupled)
        if self.splitting != "strang":
            self.splitting, self.adi = splitting, stepper.adi
        split = bool(jumps) and (splitting == "lie" or (splitting == "strang" and bounded))
        apart = bool(jumps) and plan.layout.singular and not self._coupled
        offers = (jump.choice.offer for jump in jumps)
        declared = any(min(offer.space_order, offer.time_order) < 2 for offer in offers)
        self.first_order |= split or apart or declared or stepper.adi == "douglas"
        return stepper

    def _splitting(self, jumps: Sequence[LegOperator], bounded: bool) -> str:
        splitting = self.plan.request.solver.splitting
        limited = [jump.choice.step_name for jump in jumps if not jump.has_generator]
        if splitting == "corrected" and limited:
            rule = f"needs apply and solve, and jump step {limited[0]!r} has only advance"
            raise InputError("solver.splitting", splitting, rule)
        if splitting == "auto":
            return "corrected" if bounded and not limited else "strang"
        return splitting

    def _activity(self, leg: Leg) -> Array:
        if leg.clock is None:
            return np.ones((1, 1))
        level = self._levels[leg.clock]
        return level.copy() if leg.activity == "linear" else np.sqrt(level)

    def _viscosity(self, grid: SpotGrid, index: int, carry: float, volatility: Array) -> Array:
        """The extra diffusion that makes the drift's stencil upwind, where that is needed.

        With nothing to smooth the drift it is needed everywhere, at first order. Otherwise it acts
        only beside a barrier that the drift leads away from, where the value can jump: it cuts
        that node loose from the barrier, at no cost in order.
        """
        viscosity = np.zeros(grid.spots.size)

        def upwinding(drift: float, side: int, nodes: slice | int) -> Array:
            curvature = grid.kinks[side, nodes] * grid.inverse_mass[nodes]
            return -drift * grid.slopes[side, nodes] / curvature

        if self.plan.layout.upwind:
            drift = carry + sum(self.frame.leg_drifts[index].values())
            viscosity[1:-1] = upwinding(drift, 0 if drift > 0 else 2, slice(1, -1))
        elif not self.factors:
            legs = self.plan.periods[index].legs.values()
            for node, side, absorbs in zip((1, -2), (0, 2), grid.absorbing, strict=True):
                if absorbs:
                    k = np.pi / 2 * grid.inverse_mass[node]
                    drift = carry + sum(float(leg.compensated(1j * k).imag) for leg in legs) / k
                    needed = upwinding(drift, side, node) - volatility[node] ** 2 / 2
                    viscosity[node] = max(float(needed), 0.0)
        return viscosity
