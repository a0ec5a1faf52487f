"""Fitting a model to quotes. Import `calibrate` and `Fit` from `pidesplit`."""

from __future__ import annotations

import os
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pidesplit._inputs.errors import AccuracyWarning
from pidesplit._inputs.fields import build, require_instance
from pidesplit._solver import Solver
from pidesplit.calibration._fit import Fit, FittedQuote
from pidesplit.jobs._calibration import Calibration
from pidesplit.model import Market, Model
from pidesplit.registry import Registry, installed_registry

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Fit", "FittedQuote", "calibrate"]


def calibrate(
    model: Model,
    market: Market,
    quotes: str | os.PathLike[str] | DataFrame | Mapping[str, Any] | Iterable[Mapping[str, Any]],
    calibration: Calibration | Mapping[str, Any] | None = None,
    solver: Solver | None = None,
    *,
    ignore: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    dates: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    registry: Registry | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Fit:
    """Fit a model's parameters, and then perhaps a leverage table, to European quotes.

    The loss is the sum of the squared errors in implied volatility. A fit that fails gives an
    `AccuracyWarning`, and has `converged` false.

    Args:
        model: the starting point.
        market: the spot and the rates, which are not fitted.
        quotes: a CSV file or workbook, a DataFrame, a mapping of columns, or a list of rows.
        calibration: what to fit, and the FX conventions. By default all the parameters.
        solver: the schemes, threads and limits for each solve. Its tolerance is not used.
        ignore, columns, dates, sheet, encoding, decimal: how to read the table, as for a book.
        registry: the plugins to use; by default the installed ones.
        progress: called with a label and the share of the current stage that is done.

    Example:
        >>> quotes = {"maturity": ["1Y"] * 3, "strike": [90, 100, 110], "vol": [23.0, 21.0, 20.0]}
        >>> start, market = ps.Model(ps.BlackScholes(sigma=0.2)), ps.Market(spot=100, rate=0.02)
        >>> fit = ps.calibrate(start, market, quotes, ps.Calibration(free=[], leverage=True))
        >>> fit.converged, fit.worst < 1e-4
        (True, True)
    """
    # Imported here so that importing pidesplit loads neither numba nor SciPy's optimisers.
    from pidesplit._tables.flags import Flags
    from pidesplit.calibration._pricers import Problem
    from pidesplit.calibration._reading import read_quotes
    from pidesplit.calibration._stages import fitted

    started = time.perf_counter()
    require_instance("model", model, Model)
    require_instance("market", market, Market)
    settings = build(Calibration, "calibration", {} if calibration is None else calibration)
    flags = Flags(ignore=ignore, columns=columns, dates=dates, decimal=decimal)
    problem = Problem(
        quotes=read_quotes(quotes, market.in_years(), settings, flags, sheet, encoding),
        market=market.in_years(),
        solver=build(Solver, "solver", {} if solver is None else solver),
        registry=registry or installed_registry(),
        progress=progress or (lambda label, share: None),
    )
    fit = fitted(model, market, settings, problem, started)
    for message in fit.warnings:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return fit
