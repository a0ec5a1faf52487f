"""From a request to a result."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from pidesplit._result import Quote, Result, Solution
from pidesplit.engine._request import (
    Request,
    allowed_errors,
    default_tolerance,
    least_tolerance,
    price_tolerance,
)
from pidesplit.engine.accuracy._bounds import PriceBounds
from pidesplit.engine.accuracy._bumps import Bump
from pidesplit.engine.accuracy._estimate import best_of
from pidesplit.engine.accuracy._ladder import Ladder, Outcome
from pidesplit.engine.accuracy._quotes import (
    DELTA,
    FIGURES,
    GAMMA,
    MARGIN,
    PRICE,
    VARIANCES,
    Quotes,
)
from pidesplit.engine.accuracy._shortfall import UNSTABLE, shortfall
from pidesplit.engine.accuracy._today import Today, ex_dividend
from pidesplit.engine.claims._time_loop import solve
from pidesplit.engine.grids._axes import check_grid
from pidesplit.engine.plan._layout import Layout
from pidesplit.engine.plan._periods import periods_of
from pidesplit.engine.plan._plan import Plan
from pidesplit.engine.plan._step_selection import Selector
from pidesplit.numerics._workers import Workers

_UNIT_CELLS = 16, 4, 4


def price_request(request: Request, sensitivities: Sequence[str]) -> Result:
    started = time.perf_counter()
    asked, request = request.spots, ex_dividend(request)
    bumps = {name: Bump(request, name) for name in map(str, sensitivities)}
    if not request.contract.maturity:
        quotes, details = _at_expiry(request)
        return _result(request, asked, quotes, dict.fromkeys(bumps, 0.0), started, details)
    with contextlib.closing(Workers(request.solver.threads)) as workers:
        if request.solver.grid is None:
            plan, outcome = _to_tolerance(request, workers, started, 1 + 2 * len(bumps))
        else:
            plan, outcome = _on_fixed_grid(request, workers)
        bumped = {name: _derivative(plan, outcome, bump) for name, bump in bumps.items()}
    finest = outcome.finest
    messages = finest.schedule.warnings()
    if outcome.stop is not None:
        messages += (shortfall(request, outcome),)
    details = {
        "grid": finest.grid,
        "adi": finest.adi,
        "splitting": finest.splitting,
        "schedule": finest.schedule.entries(),
        "exercise_boundary": finest.boundary.regions(),
        "solution": finest.solution(),
        "warnings": messages,
    }
    return _result(request, asked, outcome.quotes, bumped, started, details)


def _to_tolerance(
    request: Request, workers: Workers, started: float, prices: int
) -> tuple[Plan, Outcome]:
    """The limits are shared among this many `prices`, since each bump solves the grids again."""
    solver, default = request.solver, default_tolerance(request.contract, request.market)
    sizing = min(max(price_tolerance(request), least_tolerance(request)), 100 * default)
    plan = _plan(request, sizing, workers)
    deadline = started + (solver.max_seconds or math.inf) / prices
    ladder = Ladder(plan, allowed_errors(request), solver.max_work / prices, deadline)
    return plan, ladder.climb(plan.axes(*_UNIT_CELLS, exact=False))


def _on_fixed_grid(request: Request, workers: Workers) -> tuple[Plan, Outcome]:
    grid, default = request.solver.grid, default_tolerance(request.contract, request.market)
    assert grid is not None
    check_grid("solver.grid", grid, len(request.model.diffusion.factors()))
    # The domain must not depend on the cell counts, or the order would not show.
    plan = _plan(request, default / 100, workers, min((grid.spot / 400) ** 2, 1e3))
    axes = plan.axes(grid.spot, grid.variance or 0, grid.time, exact=True)
    level, bounds = solve(plan, axes, 1), PriceBounds(request, plan.periods)
    quotes = level.settled(Quotes.exact(level.table))
    stop = UNSTABLE if bounds.far_outside(quotes.table[PRICE]) or level.blown_up else None
    return plan, Outcome(
        quotes=bounds.enforced(quotes), finest=level, axes=axes, multiples=(1,), stop=stop
    )


def _at_expiry(request: Request) -> tuple[Quotes, dict[str, Any]]:
    factors = request.model.diffusion.factors()
    around = request.spots[0] * np.geomspace(0.5, 2, 201)
    quotes, (table, _) = (
        Today(request.contract, spots, request.paid_today).at_expiry(VARIANCES + len(factors))
        for spots in (np.array(request.spots), around)
    )
    solution = Solution(
        spots=around + request.paid_today,
        variances=tuple(np.array([factor.start]) for factor in factors),
        values=table[PRICE].reshape(-1, *[1] * len(factors)),
        price=table[PRICE],
        delta=table[DELTA],
        gamma=table[GAMMA],
    )
    nothing = dict.fromkeys(("schedule", "exercise_boundary", "warnings"), ())
    return quotes, {
        "grid": None,
        "adi": "none",
        "splitting": "none",
        "solution": solution,
    } | nothing


def _plan(request: Request, tolerance: float, workers: Workers, strictness: float = 1.0) -> Plan:
    periods = periods_of(request)
    selector = Selector(request)
    for period in periods:  # A step that cannot serve is refused before any work is done.
        selector.at(period, (period.start + period.end) / 2)
    return Plan(
        request=request,
        periods=periods,
        layout=Layout(request, periods, tolerance),
        selector=selector,
        workers=workers,
        strictness=strictness,
    )


def _derivative(plan: Plan, outcome: Outcome, bump: Bump) -> float:
    """A second-order difference on the price's own grids, so that their errors cancel."""

    def price_of(request: Request | None) -> float:
        assert request is not None
        moved = attrs.evolve(
            plan,
            request=request,
            periods=periods_of(request),
            selector=Selector(request),
            strictness=100 * plan.strictness,
        )
        tables = []
        for multiple in outcome.multiples:
            level = solve(moved, outcome.axes, multiple)
            tables.append(level.table)
        best = best_of(outcome.multiples, np.array(tables), outcome.finest.first_order)
        return level.settled(Quotes.exact(best)).table[PRICE, 0]

    down, up = bump.shifted(-1), bump.shifted(1)
    if down and up:
        change = price_of(up) - price_of(down)
    else:
        side = 1 if up else -1
        here, near, far = (price_of(bump.shifted(side * steps)) for steps in range(3))
        change = side * (4 * near - 3 * here - far)
    return float(bump.scale * change / (2 * bump.step))


def _result(
    request: Request,
    spots: Sequence[float],
    quotes: Quotes,
    bumped: Mapping[str, float],
    started: float,
    details: Mapping[str, Any],
) -> Result:
    estimated = request.solver.grid is None
    table = quotes.table + 0.0  # Adding 0 also turns -0 into 0.
    columns = zip(spots, table[:MARGIN].T.tolist(), quotes.errors[:MARGIN].T.tolist(), strict=True)
    today, *ladder = (
        Quote(
            spot=spot,
            **dict(zip(FIGURES, figures, strict=True)),
            error_estimate=error if estimated else None,
            greek_errors=dict(zip(FIGURES[1:], others, strict=True)) if estimated else None,
        )
        for spot, figures, (error, *others) in columns
    )
    names = (factor.field for factor in request.model.diffusion.factors())
    return Result(
        price=today.price,
        delta=today.delta,
        gamma=today.gamma,
        theta=today.theta,
        error_estimate=today.error_estimate,
        greek_errors=today.greek_errors,
        # A ladder cannot see the errors that a step warns of.
        converged=not details["warnings"] if estimated else None,
        tolerance=price_tolerance(request) if estimated else None,
        sensitivities=dict(zip(names, table[VARIANCES:, 0].tolist(), strict=True)) | dict(bumped),
        ladder=tuple(ladder),
        seconds=time.perf_counter() - started,
        **details,
    )
