"""The picture of one price."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pidesplit import Claim, Contract, Exercise, Job, Result, TermStructure
from pidesplit._outputs.figures import new_figure


def price_figure(job: Job, result: Result) -> Any:
    """Value, delta and gamma against spot; and the exercise region, for early exercise."""
    contract, solution = job.contract, result.solution
    states = contract.states()
    dated = any(isinstance(event, Exercise) for event in contract.events())
    early = dated or any(state.american is not None for state in states)
    figure, panels = new_figure(*((2, 2) if early else (1, 3)))
    low, high = _window(job, result)
    shown = (solution.spots >= low) & (solution.spots <= high)
    levels = _levels(contract)
    # A barrier's own node holds the knocked value, which would draw a false cliff.
    shown &= ~np.isin(solution.spots, levels)
    spots = solution.spots[shown]

    for panel, name in zip(panels, ("price", "delta", "gamma"), strict=False):
        values = getattr(solution, name)[shown]
        panel.plot(spots, values, label="today")
        for later in result.solutions if name == "price" else ():
            inside = (later.spots >= low) & (later.spots <= high)
            panel.plot(later.spots[inside], later.price[inside], lw=1, label=f"time {later.time:g}")
        panel.plot(job.market.spot, getattr(result, name), "ko", label="today's spot")
        for i, level in enumerate(level for level in levels if low <= level <= high):
            panel.axvline(level, color="firebrick", linestyle=":", label=None if i else "barrier")
        panel.set(xlabel="spot", ylabel="value" if name == "price" else name)
        if levels and name != "price":
            _leave_out_singularity(panel, spots, values, levels, getattr(result, name))
    limits = panels[0].get_ylim()
    fine = np.linspace(spots[0], spots[-1], 400)
    payoff = contract.value if isinstance(contract, Contract) else states[0].payoff
    panels[0].plot(fine, payoff(fine), "--", color="grey", label="payoff")
    panels[0].set_ylim(limits)
    panels[0].legend()
    if early:
        _draw_exercise(panels[3], job, result, low, high)
    title = f"{contract.type} {getattr(contract, 'option', '')}".strip()
    figure.suptitle(f"{title}: {result.price:.6g}")
    return figure


def _levels(contract: Claim) -> list[float]:
    """Every level that a barrier takes at any time."""
    levels = {knock.level for state in contract.states() for knock in state.knocks}
    for barrier in contract.barriers() if isinstance(contract, Contract) else ():
        for level in filter(None, (barrier.lower, barrier.upper)):
            levels.update(level.values if isinstance(level, TermStructure) else [level])
    return sorted(levels)


def _window(job: Job, result: Result) -> tuple[float, float]:
    """The spots around which the value bends, with today's spot."""
    solution, spot = result.solution, job.market.spot
    bend = np.cumsum(np.abs(np.gradient(solution.delta)) * np.minimum(solution.spots / spot, 1))
    ends = solution.spots[np.searchsorted(bend, bend[-1] * np.array([0.005, 0.995]))]
    marks = [spot, *(ends if bend[-1] > 1e-9 else solution.spots[[0, -1]])]
    marks += _levels(job.contract)
    low, high = max(min(marks), spot / 4), min(max(marks), spot * 3)
    margin = 0.15 * (high - low)
    nearby = solution.spots[np.argsort(np.abs(solution.spots - spot))[:6]]
    return min(low - margin, nearby.min()), max(high + margin, nearby.max())


def _leave_out_singularity(
    panel: Any, spots: Any, values: Any, levels: list[float], today: float
) -> None:
    """With jumps a Greek can be infinite at a barrier, and would flatten the rest."""
    away = np.abs(spots[:, None] - levels).min(axis=1) > 0.02 * np.ptp(spots)
    kept = np.append(values[away], today)
    if np.ptp(values) > 2 * np.ptp(kept) > 0:
        panel.set_ylim(kept.min() - 0.3 * np.ptp(kept), kept.max() + 0.3 * np.ptp(kept))
        panel.set_title("off the scale next to the barrier", fontsize="small")


def _draw_exercise(panel: Any, job: Job, result: Result, low: float, high: float) -> None:
    regions = result.exercise_boundary
    edges = [(r.time, edge) for r in regions for edge in (r.lower, r.upper) if 0 < edge < math.inf]
    times, spots = np.array(edges).reshape(-1, 2).T
    if spots.size:
        low, high = 0.9 * spots.min(), 1.1 * spots.max()
    panel.vlines(
        [region.time for region in regions],
        [max(region.lower, low) for region in regions],
        [min(region.upper, high) for region in regions],
        alpha=0.25,
        label="exercise",
    )
    panel.plot(times, spots, ".", label="boundary")
    maturity = job.contract.maturity or 1.0
    panel.set(xlabel="time (years)", ylabel="spot", xlim=(-0.02 * maturity, 1.02 * maturity))
    panel.set_ylim(low, high)
    if regions:
        panel.legend()
    else:
        panel.set_title("early exercise is never best", fontsize="small")
