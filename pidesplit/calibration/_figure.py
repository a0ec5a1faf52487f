"""The picture of a fit."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from pidesplit._inputs.errors import AccuracyWarning
from pidesplit._outputs.figures import maturity_colours, maturity_label, new_figure
from pidesplit._solver import Solver
from pidesplit.engine import surface
from pidesplit.model import Leverage

_STRIKES, _MOST_WORK = 120, 3e7


def fit_figure(fit: Any) -> Any:
    table = fit.market._timed(fit.model.diffusion.leverage, "leverage")
    figure, (smiles, errors, *others) = new_figure(1, 2 + isinstance(table, Leverage))
    maturities = sorted({quote.maturity for quote in fit.quotes})
    every = [quote.strike for quote in fit.quotes]
    strikes = np.union1d(np.geomspace(min(every), max(every), _STRIKES), every[:_STRIKES])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # The eye needs few digits.
        solver = Solver(tolerance=3e-6 * fit.market.spot, max_work=_MOST_WORK)
        curves = surface(
            fit.model,
            fit.market,
            solver,
            strikes=strikes,
            maturities=maturities,
            registry=fit._registry,
        )
    for i, (maturity, colour) in enumerate(
        zip(maturities, maturity_colours(maturities), strict=True)
    ):
        quotes = [quote for quote in fit.quotes if quote.maturity == maturity]
        at, label = [quote.strike for quote in quotes], maturity_label(maturity, quotes[0].date)
        inside = (at[0] <= strikes) & (strikes <= at[-1])
        smiles.plot(
            strikes[inside], 100 * curves.volatilities[i, inside], color=colour, label=label
        )
        smiles.plot(
            at,
            [100 * x.market_volatility for x in quotes],
            "o",
            color=colour,
            ms=4,
            fillstyle="none",
        )
        for x in quotes:
            if x.bid_volatility and x.ask_volatility:
                smiles.vlines(
                    x.strike, 100 * x.bid_volatility, 100 * x.ask_volatility, color=colour, lw=1
                )
        errors.plot(at, [1e4 * quote.error for quote in quotes], ".-", color=colour, lw=1)
        for panel in others:
            spots = np.union1d([at[0], at[-1]], [x for x in table.spots if at[0] < x < at[-1]])
            panel.plot(spots, table(maturity, spots), color=colour)
            panel.set(xlabel="spot", ylabel="leverage", title="Leverage up to each maturity")
    smiles.set(xlabel="strike", ylabel="volatility (%)", title="Model (lines) and quotes (circles)")
    errors.set(xlabel="strike", ylabel="basis points of volatility", title="Model less market")
    figure.legend(
        loc="outside right upper",
        title="maturity",
        fontsize="small",
        ncols=1 + len(maturities) // 18,
    )
    if not fit.converged:
        figure.suptitle("This fit FAILED", color="firebrick")
    return figure
