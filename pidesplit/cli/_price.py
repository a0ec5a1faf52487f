"""`pidesplit price`."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import attrs
import numpy as np
import typer

from pidesplit import InputError, Job, Quote, Result, Solution
from pidesplit._inputs.fields import TIMES
from pidesplit._outputs.figures import check_figure_path, save_figure
from pidesplit.cli._output import (
    JobArgument,
    JsonOption,
    complain,
    print_json,
    print_table,
    progress_bar,
)
from pidesplit.cli._price_figure import price_figure

_BOUNDARY_ROWS = 6
_GREEKS = "delta", "gamma", "theta"


def price(
    path: JobArgument,
    as_json: JsonOption = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw value, delta, gamma and the exercise boundary."),
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="The error allowed, in place of the job's.")
    ] = None,
    spots: Annotated[
        str | None, typer.Option(metavar="S1,S2", help="More spots to quote from the same solve.")
    ] = None,
    sensitivities: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Such as vega,rho,kappa.")
    ] = None,
    times: Annotated[
        str | None, typer.Option(metavar="T1,T2", help="Later times to show the solution at.")
    ] = None,
) -> None:
    """Price a job, with its Greeks, error estimate and jump steps."""
    job = Job.from_file(path)
    if tolerance is not None:
        job = attrs.evolve(job, solver=attrs.evolve(job.solver, tolerance=tolerance, grid=None))
    if spots is not None:
        job = attrs.evolve(job, report=attrs.evolve(job.report, spots=_numbers(spots)))
    if sensitivities is not None:
        names = [name.strip() for name in sensitivities.split(",")]
        job = attrs.evolve(job, report=attrs.evolve(job.report, sensitivities=names))
    if times is not None:
        later = [TIMES.check("--times", part) for part in times.split(",")]
        job = attrs.evolve(job, report=attrs.evolve(job.report, times=later))
    if plot is not None:
        check_figure_path("--plot", plot)
    with progress_bar() as progress:
        result = job.price(progress=progress)
    if as_json:
        print_json(result.to_dict())
    else:
        _print_result(result)
        _print_solutions(result, [job.market.spot, *job.report.spots])
    for message in result.warnings:
        complain("warning", message)
    if plot is not None:
        save_figure(price_figure(job.in_years(), result), plot)
    if result.converged is False:
        raise typer.Exit(1)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError("--spots", text, "must be numbers separated by commas") from None


def _when(time: float, date: datetime.date | None) -> str:
    return f"{date} ({time:.4f})" if date else f"{time:.5g}"


def _greek(quote: Quote | Result, name: str) -> str:
    error = f" +/- {quote.greek_errors[name]:.1e}" if quote.greek_errors else ""
    return f"{getattr(quote, name):.6g}{error}"


def _print_solutions(result: Result, spots: Sequence[float]) -> None:
    def row(solution: Solution, spot: float) -> list[str]:
        nodes, figures = solution.spots, ["off the grid", "", ""]
        if nodes[0] <= spot <= nodes[-1]:
            curves = solution.price, solution.delta, solution.gamma
            price, delta, gamma = (np.interp(spot, nodes, curve) for curve in curves)
            # A chord lies above a convex curve, by more than the grid's own error.
            i = np.clip(np.searchsorted(nodes, spot), 1, nodes.size - 1)
            price -= gamma * (spot - nodes[i - 1]) * (nodes[i] - spot) / 2
            figures = [f"{figure:.5g}" for figure in (price, delta, gamma)]
        return [_when(solution.time, solution.date), f"{spot:.7g}", *figures]

    if result.solutions:
        print_table(
            "At other times (finest grid, no error estimate)",
            (">time", ">spot", ">value", ">delta", ">gamma"),
            (row(solution, spot) for solution in result.solutions for spot in dict.fromkeys(spots)),
        )


def _print_result(result: Result) -> None:
    estimate = "none on a fixed grid"
    if result.error_estimate is not None:
        verdict = "met" if result.converged else "NOT met"
        estimate = f"{result.error_estimate:.1e} (tolerance {result.tolerance:.2g}, {verdict})"
    rows = [
        ("price", f"{result.price:.8g}"),
        ("error estimate", estimate),
        *((name, _greek(result, name)) for name in _GREEKS),
        *(
            (name if name in ("vega", "rho") else f"d/d {name}", f"{value:.6g}")
            for name, value in result.sensitivities.items()
        ),
    ]
    if grid := result.grid:
        cells = " x ".join(map(str, (grid.spot, *[grid.variance] * len(result.solution.variances))))
        rows.append(("finest grid", f"{cells} cells, {grid.time} time steps"))
        rows.append(("scheme", f"{result.splitting}, {result.adi}"))
    rows.append(("seconds", f"{result.seconds:.3g}"))
    print_table("", ("", ""), rows)
    if result.schedule:
        print_table(
            "Jump steps",
            ("leg", ">from", ">to", "step", "reason"),
            (
                (e.leg, _when(e.start, e.start_date), _when(e.end, e.end_date), e.step, e.reason)
                for e in result.schedule
            ),
        )
    if result.ladder:
        print_table(
            "Spot ladder",
            (">spot", ">price", ">error estimate", ">delta", ">gamma", ">theta"),
            (
                (
                    f"{quote.spot:.7g}",
                    f"{quote.price:.7g}",
                    "" if quote.error_estimate is None else f"{quote.error_estimate:.1e}",
                    *(_greek(quote, name) for name in _GREEKS),
                )
                for quote in result.ladder
            ),
        )
    if regions := result.exercise_boundary:
        times = sorted({region.time for region in regions})
        shown = {*times[:: max(len(times) // (_BOUNDARY_ROWS - 1), 1)], times[-1]}
        print_table(
            "Exercise is best",
            (">at time", ">from spot", ">to spot"),
            (
                (_when(r.time, r.date), f"{r.lower:.5g}", f"{r.upper:.5g}")
                for r in regions
                if r.time in shown
            ),
        )
