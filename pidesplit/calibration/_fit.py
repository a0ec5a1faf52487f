"""What a calibration returns."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from pidesplit._outputs.display import Displayed, Table, pandas
from pidesplit._outputs.figures import finished, maturity_label
from pidesplit.jobs._plain_data import plain_data
from pidesplit.model import Leverage, Market, Model


@attrs.frozen(kw_only=True)
class FittedQuote:
    """One quote beside the fitted model. Volatilities are decimals.

    Attributes:
        maturity, date: in years, and as a date if it was quoted as one.
        strike: for an FX quote, that of its pillar.
        market_volatility: the quote's, or that of the middle of its bid and ask.
        model_volatility, error_estimate: the model's true one, and a bound on its numerical error.
        bid_volatility, ask_volatility: if it had them.

    Example:
        >>> fit = ps.calibrate(model, market, {"maturity": [1], "strike": [100], "vol": [0.25]})
        >>> abs(fit.quotes[0].error) < 1e-6
        True
    """

    maturity: float
    strike: float
    market_volatility: float
    model_volatility: float
    error_estimate: float
    date: datetime.date | None = None
    bid_volatility: float | None = None
    ask_volatility: float | None = None

    @property
    def error(self) -> float:
        """The model's volatility less the market's."""
        return self.model_volatility - self.market_volatility


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Fit(Displayed):
    """A model fitted to quotes, from `calibrate`.

    Attributes:
        model, market: to price with. The model has any leverage table.
        quotes: by maturity and strike.
        rmse, worst: the root mean square and the largest of the volatility errors, as decimals.
        converged: whether the fit worked. If not, `warnings` say why, and the model is only the
            best that was found.
        parameters, standard_errors: those that were fitted, by name, before any mixing.
        at_bounds, undetermined: the names of those that ended on a bound, and of those whose
            standard error is larger than they are.
        arbitrage: each quote that is out of line with its neighbours.
        notices: how the quotes were read, and what was left out.
        seconds: wall time.

    Example:
        >>> quotes = {"maturity": [1, 1], "strike": [90, 110], "volatility": [0.26, 0.24]}
        >>> start, market = ps.Model(ps.BlackScholes(sigma=0.2)), ps.Market(spot=100, rate=0)
        >>> fit = ps.calibrate(start, market, quotes)
        >>> round(fit.model.diffusion.sigma, 4), round(fit.worst, 4)
        (0.25, 0.01)
    """

    model: Model
    market: Market
    quotes: tuple[FittedQuote, ...]
    rmse: float
    worst: float
    converged: bool
    parameters: Mapping[str, float]
    standard_errors: Mapping[str, float]
    at_bounds: tuple[str, ...]
    undetermined: tuple[str, ...]
    arbitrage: tuple[str, ...]
    notices: tuple[str, ...]
    warnings: tuple[str, ...]
    seconds: float
    _registry: Any

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data. Its `job` is the market and the model, for `Job.from_dict`."""
        job = {name: plain_data(getattr(self, name), name) for name in ("market", "model")}
        others = (
            x.name
            for x in attrs.fields(Fit)
            if x.name not in ("market", "model", "quotes", "_registry")
        )
        data = {name: _plain(getattr(self, name)) for name in others}
        return {"job": job, "quotes": [*map(_plain, self._rows())], **data}

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each quote."""
        return pandas().DataFrame(self._rows())

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the smiles against the quotes, the errors and any leverage. Returns the matplotlib
        figure, saved to any `path`."""
        from pidesplit.calibration._figure import fit_figure

        return finished(fit_figure(self), path)

    def _rows(self) -> list[dict[str, Any]]:
        rows = (attrs.asdict(quote) | {"error": quote.error} for quote in self.quotes)
        return [{key: value for key, value in row.items() if value is not None} for row in rows]

    def _messages(self) -> tuple[str, ...]:
        return *(f"arbitrage at {each}" for each in self.arbitrage), *self.warnings

    def _tables(self) -> list[Table]:
        facts = [
            ("fit", "converged" if self.converged else "FAILED"),
            ("error", f"{1e4 * self.rmse:.2f} bp rms, {1e4 * self.worst:.2f} bp at worst"),
            ("seconds", f"{self.seconds:.3g}"),
        ]
        if isinstance(table := self.model.diffusion.leverage, Leverage):
            facts.insert(
                2, ("leverage", f"from {np.min(table.values):.3g} to {np.max(table.values):.3g}")
            )
        remarks = dict.fromkeys(self.undetermined, "the quotes do not determine it")
        remarks |= dict.fromkeys(self.at_bounds, "on a bound")
        parameters = [
            (
                name,
                f"{value:.6g}",
                "" if name in remarks else f"{self.standard_errors[name]:.2g}",
                remarks.get(name, ""),
            )
            for name, value in self.parameters.items()
        ]
        quotes = [
            (
                maturity_label(each.maturity, each.date),
                f"{each.strike:.6g}",
                f"{100 * each.market_volatility:.3f}",
                f"{100 * each.model_volatility:.3f}",
                f"{1e4 * each.error:+.2f}",
            )
            for each in self.quotes
        ]
        tables = [
            Table("", ("", ""), facts),
            Table("Parameters", ("name", ">value", ">standard error", ""), parameters),
            Table(
                "Volatilities",
                ("maturity", ">strike", ">market (%)", ">model (%)", ">error (bp)"),
                quotes,
            ),
        ]
        return [table for table in tables if table.rows]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return (
        list(value)
        if isinstance(value, tuple)
        else str(value)
        if isinstance(value, datetime.date)
        else value
    )
