"""From a request to a result."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Sequence

import attrs
import numpy as np

from pidesplit._result import Quote, Result
from pidesplit.contracts import Cash, Digital, Vanilla
from pidesplit.engine._axes import check_grid
from pidesplit.engine._bumps import Bump
from pidesplit.engine._ladder import Ladder, Outcome, combine
from pidesplit.engine._layout import Layout
from pidesplit.engine._loop import solve
from pidesplit.engine._periods import periods_of
from pidesplit.engine._problem import Problem
from pidesplit.engine._readout import PRICE
from pidesplit.engine._request import Request, default_tolerance
from pidesplit.engine._selection import Selector
from pidesplit.numerics import Array
from pidesplit.numerics._workers import Workers

_UNIT_CELLS = 16, 4, 4


def price_request(request: Request, sensitivities: Sequence[str]) -> Result:
    started = time.perf_counter()
    bumps = {name: Bump(request, name) for name in map(str, sensitivities)}
    grid, default = request.solver.grid, default_tolerance(request.contract, request.market)
    tolerance = None if grid else request.solver.tolerance or default
    with contextlib.closing(Workers(request.solver.threads)) as workers:
        if grid is not None:
            check_grid("solver.grid", grid, len(request.model.diffusion.factors()))
            # The domain must not depend on the cell counts, or the order would not show.
            problem = _problem(request, default / 100, workers, min((grid.spot / 400) ** 2, 1e3))
            axes = problem.axes(grid.spot, grid.variance or 0, grid.time, exact=True)
            level = solve(problem, axes, 1)
            outcome = Outcome(
                quotes=level.quotes, errors=None, finest=level, axes=axes, multiples=(1,)
            )
        else:
            assert tolerance is not None
            # Digits beyond these are lost to rounding, and sizing for them would only cost time.
            problem = _problem(request, min(max(tolerance, 1e-5 * default), 100 * default), workers)
            outcome = Ladder(problem, tolerance).climb(problem.axes(*_UNIT_CELLS, exact=False))
        bumped = {name: _derivative(problem, outcome, bump) for name, bump in bumps.items()}
    return _result(problem, outcome, tolerance, bumped, started)


def _problem(
    request: Request, tolerance: float, workers: Workers, strictness: float = 1.0
) -> Problem:
    periods = periods_of(request)
    selector = Selector(request)
    for period in periods:  # A step that cannot serve is refused before any work is done.
        selector.at(period, (period.start + period.end) / 2)
    return Problem(
        request=request,
        periods=periods,
        layout=Layout(request, periods, tolerance),
        selector=selector,
        workers=workers,
        strictness=strictness,
    )


def _derivative(problem: Problem, outcome: Outcome, bump: Bump) -> float:
    """A second-order difference on the price's own grids, so that their errors cancel."""

    def price_of(request: Request | None) -> float:
        assert request is not None
        moved = attrs.evolve(
            problem,
            request=request,
            periods=periods_of(request),
            selector=Selector(request),
            strictness=100 * problem.strictness,
        )
        quotes = [solve(moved, outcome.axes, multiple).quotes for multiple in outcome.multiples]
        return combine(outcome.multiples, quotes, outcome.finest.first_order)[PRICE, 0]

    down, up = bump.shifted(-1), bump.shifted(1)
    if down and up:
        change = price_of(up) - price_of(down)
    else:
        side = 1 if up else -1
        here, near, far = (price_of(bump.shifted(side * steps)) for steps in range(3))
        change = side * (4 * near - 3 * here - far)
    return float(bump.scale * change / (2 * bump.step))


def _bounded(problem: Problem, prices: Array, floors: Array) -> Array:
    """Prices held within their no-arbitrage bounds, which can only bring them nearer the truth."""
    contract = problem.request.contract
    if type(contract) in (Vanilla, Digital, Cash):
        floors = np.maximum(floors, 0.0)
    ceiling = math.inf
    if type(contract) is Digital or type(contract) is Cash:
        rebate = contract.barrier.rebate if contract.barrier else 0.0
        discounts = np.exp(-np.cumsum([0, *(each.rate * each.length for each in problem.periods)]))
        early = rebate or contract.exercise != "european"
        ceiling = max(contract.payout, rebate) * (discounts.max() if early else discounts[-1])
    return np.clip(prices, floors, ceiling)


def _is_wild(problem: Problem, prices: Array, bounded: Array) -> bool:
    request = problem.request
    contract = request.contract
    if type(contract) is Vanilla:
        growth = sum(max(-each.rate, -each.dividend, 0) * each.length for each in problem.periods)
        rebate = contract.barrier.rebate if contract.barrier else 0.0
        most = np.maximum(request.spots, contract.strike) + rebate
        bounded = np.minimum(bounded, most * math.exp(growth))
    return bool(np.abs(prices - bounded).max() > 1e3 * default_tolerance(contract, request.market))


def _result(
    problem: Problem,
    outcome: Outcome,
    tolerance: float | None,
    bumped: dict[str, float],
    started: float,
) -> Result:
    request, finest = problem.request, outcome.finest
    table = outcome.quotes + 0.0  # Adding 0 also turns -0 into 0.
    table[PRICE] = _bounded(problem, table[PRICE], finest.floors)
    errors = [None] * len(request.spots) if outcome.errors is None else outcome.errors.tolist()
    today, *ladder = (
        Quote(spot=spot, price=price, delta=delta, gamma=gamma, theta=theta, error_estimate=error)
        for spot, (price, delta, gamma, theta, *_), error in zip(
            request.spots, table.T.tolist(), errors, strict=True
        )
    )
    messages = finest.schedule.warnings()
    if _is_wild(problem, outcome.quotes[PRICE], table[PRICE]):
        messages += ("the price is far outside its bounds: the solve is unstable or too coarse",)
    converged = None
    if outcome.errors is not None and tolerance is not None:
        worst = (outcome.errors * request.stakes).max()
        met = bool(worst <= tolerance)
        converged = met and not messages  # A ladder cannot see the errors that those warn of.
        if not met:
            messages += (
                f"the tolerance {tolerance:.2g} was not met within the limit of work "
                f"(solver.max_work = {request.solver.max_work:.2g}); "
                f"the error estimate is {worst:.2g}",
            )
    names = (factor.field for factor in request.model.diffusion.factors())
    return Result(
        price=today.price,
        delta=today.delta,
        gamma=today.gamma,
        theta=today.theta,
        error_estimate=today.error_estimate,
        converged=converged,
        tolerance=tolerance,
        grid=finest.grid,
        adi=finest.adi,
        splitting=finest.splitting,
        schedule=finest.schedule.entries(),
        sensitivities=dict(zip(names, table[4:, 0].tolist(), strict=True)) | bumped,
        ladder=tuple(ladder),
        exercise_boundary=finest.boundary.regions(),
        solution=finest.solution(),
        warnings=messages,
        seconds=time.perf_counter() - started,
    )
