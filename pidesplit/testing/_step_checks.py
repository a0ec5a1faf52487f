"""What any jump step must satisfy. Errors are in the maximum norm, on values of size 1."""

from __future__ import annotations

import math
import pickle
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pidesplit.hooks import JumpStep
from pidesplit.model import Leg
from pidesplit.numerics import Array, SpotGrid
from pidesplit.testing._bench import Bench, bump, call
from pidesplit.testing._check import Check, Measure, at_most, run_checks

_ORDER_SLACK = 0.25
_MOST_GROWTH = 5.0


def check_steps(pairs: Sequence[tuple[JumpStep, Leg]], prefix: str = "") -> tuple[Check, ...]:
    checks = {prefix + check.__name__.replace("_", " "): check for check in _CHECKS}
    return run_checks(checks, [(Bench(step, leg), repr(leg)) for step, leg in pairs])


def _gap(first: Array, second: Array | float) -> float:
    return float(np.abs(first - second).max())


def _bump_on(grid: SpotGrid, rows: int = 1, columns: int = 1) -> Array:
    return bump(grid.log_spots)[:, None, None] * np.ones((rows, columns))


def constants(bench: Bench) -> Measure:
    grid = bench.grid(128)
    error = _gap(bench.evolve(grid, np.ones(grid.spots.size), 16), 1.0)
    return at_most(1e-8, error, "a constant moves by")


def forward(bench: Bench) -> Measure:
    grid = bench.grid(512)
    ratio = bench.evolve(grid, grid.spots, 64) / grid.spots * math.exp(bench.drift * bench.horizon)
    return at_most(2e-5, _gap(ratio[np.abs(grid.log_spots) < 1], 1.0), "the forward moves by")


def exponent(bench: Bench) -> Measure:
    """The limit of the step, found by extrapolation at its declared order, must be the leg's."""
    runs = np.array([bench.run(cells, cells // 8) for cells in (128, 256, 512)])
    order = min(bench.offer.space_order, bench.offer.time_order)
    rough, best = runs[1:] + np.diff(runs, axis=0) / (2**order - 1)
    error = _gap(best, bench.exact(bench.places, bench.drift))
    limit = 1e-5 + min(_gap(rough, best), 0.02)
    return at_most(limit, error, "its limit differs from the exact solution by")


def _order(runs: Sequence[Array], declared: float, floor: float) -> Measure:
    coarse, fine = (_gap(*pair) for pair in pairwise(runs))
    if fine <= floor:
        return Measure(0, f"exact to {fine:.1g}")
    order = math.log2(max(coarse, 1e-300) / fine)
    detail = f"order {order:.2f}, declared {declared:g}; the changes are {coarse:.2g}, {fine:.2g}"
    return Measure(2 ** (declared - _ORDER_SLACK - order), detail)


def space_order(bench: Bench) -> Measure:
    return _order([bench.run(n, 32) for n in (256, 512, 1024)], bench.offer.space_order, 1e-7)


def time_order(bench: Bench) -> Measure:
    # The space error can itself depend on the step, and hides any time error below it.
    floor = 1e-8 + min(_gap(bench.run(512, 32), bench.run(1024, 32)), 1e-4) / 2
    return _order([bench.run(512, n) for n in (4, 8, 16)], bench.offer.time_order, floor)


def _growth(bench: Bench, grid: SpotGrid, dt: float, steps: int) -> float:
    """The most that noise, a sawtooth and a spike grow, in the L2 norm, which no Levy process
    raises. Barriers keep the far field out of it."""
    nodes = np.arange(grid.spots.size)
    noise = np.random.default_rng(0).uniform(-1, 1, nodes.size)
    values = np.column_stack((noise, (-1.0) ** nodes, nodes == nodes.size // 2))[:, None, :]
    values[[0, -1]] = 0.0
    masses = np.gradient(grid.log_spots)
    values /= np.sqrt(masses @ values[:, 0] ** 2)
    operator, most = bench.step.prepare(bench.leg, bench.setup(grid, drift=0.0)), 0.0
    for _ in range(steps):
        values[1:-1] = call(operator, "advance", values, dt)[1:-1]
        most = max(most, math.sqrt((masses @ values[:, 0] ** 2).max()))
        if most > 1e9:
            break
    return most


def large_steps(bench: Bench) -> Measure:
    grid = bench.grid(128, absorbing=True)
    growth, size = max((_growth(bench, grid, k * bench.horizon, 24), k) for k in (1, 10, 100))
    what = f"at dt = {size * bench.horizon:.3g} rough values grow by a factor of"
    return at_most(_MOST_GROWTH, growth, what)


def graded_grids(bench: Bench) -> Measure:
    if bench.offer.uniform:
        return Measure(0, "it asks for uniform grids")
    growth = _growth(bench, bench.grid(128, focus=1e-4, absorbing=True), bench.horizon / 16, 128)
    return at_most(_MOST_GROWTH, growth, "rough values grow by a factor of")


def _by_activity(bench: Bench, levels: Sequence[float], dt: float) -> Array:
    """One step with the levels along the rows, and along the columns: shape (2, levels, nodes)."""
    grid, activity = bench.grid(128), np.array(levels)[:, None]
    by_row = call(bench.operator(grid, activity), "advance", _bump_on(grid, len(levels), 3), dt)
    operator = bench.operator(grid, activity.T.copy())
    by_column = call(operator, "advance", _bump_on(grid, 3, len(levels)), dt)
    return np.array([by_row[:, :, -1].T, by_column[:, -1].T])


def zero_activity(bench: Bench) -> Measure:
    still = _by_activity(bench, [0.0, 1.0], bench.horizon / 16)[:, 0]
    error = _gap(still, bump(bench.grid(128).log_spots))
    return at_most(1e-10, error, "a line with no activity moves by")


def activity(bench: Bench) -> Measure:
    """An activity is a change of clock."""
    grid, dt, levels = bench.grid(128), bench.horizon / 16, (0.5, 1.5)
    scaled = [call(bench.operator(grid), "advance", _bump_on(grid), a * dt).ravel() for a in levels]
    error = _gap(_by_activity(bench, levels, dt), np.array(scaled))
    return at_most(1e-4, error, "activity a for dt differs from activity 1 for a dt by")


def _methods(operator: object) -> list[str]:
    return [name for name in ("apply", "solve") if callable(getattr(operator, name, None))]


def advance_apply_solve(bench: Bench) -> Measure:
    grid = bench.grid(512)
    operator, values = bench.operator(grid, np.array([[0.0], [0.7]])), _bump_on(grid, 2, 2)
    methods = _methods(operator)
    if len(methods) < 2:
        detail = f"it has {methods[0]} alone; give both" if methods else "it has only advance"
        return Measure(2 * len(methods), detail)
    dt, c = 1e-4 * bench.horizon, bench.horizon / 4
    applied, solved = call(operator, "apply", values), call(operator, "solve", values, c)
    rate = (call(operator, "advance", values, dt) - values) / dt
    slip = _gap(rate, applied) / max(_gap(applied, 0.0), 1e-300)
    residual = _gap(solved - c * call(operator, "apply", solved), values)
    return max(
        at_most(2e-3, slip, "a short advance differs from apply by"),
        at_most(1e-7, residual, "solve leaves a residual, by apply, of"),
    )


def inputs(bench: Bench) -> Measure:
    grid = bench.grid(128)
    setup, values = bench.setup(grid), _bump_on(grid)
    given = {"values": values, "setup.activity": setup.activity}
    given |= {f"setup.grid.{k}": v for k, v in vars(grid).items() if isinstance(v, np.ndarray)}
    copies = {name: array.copy() for name, array in given.items()}
    operator = bench.step.prepare(bench.leg, setup)
    for method in "advance", *_methods(operator):
        getattr(operator, method)(values, *([] if method == "apply" else [bench.horizon / 16]))
        for name, array in given.items():
            if change := _gap(array, copies[name]):
                return Measure(math.inf, f"{method} changes {name} by {change:.2g}")
    return Measure(0, "unchanged")


def pickling(bench: Bench) -> Measure:
    """Workers in other processes get the step and the leg this way."""
    copy = Bench(*pickle.loads(pickle.dumps((bench.step, bench.leg))))
    return at_most(1e-12, _gap(copy.run(128, 4), bench.run(128, 4)), "a pickled copy differs by")


_CHECKS = (
    constants,
    forward,
    exponent,
    space_order,
    time_order,
    large_steps,
    graded_grids,
    zero_activity,
    activity,
    advance_apply_solve,
    inputs,
    pickling,
)
