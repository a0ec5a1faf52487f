"""A whole fit: the parameters, the mixing and the leverage, and the verdict on them."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator

import attrs
import numpy as np

from pidesplit._inputs.errors import InputError
from pidesplit.calibration._fit import Fit, FittedQuote
from pidesplit.calibration._free import FreeParameters
from pidesplit.calibration._leverage import LeverageFit, fit_leverage, with_leverage
from pidesplit.calibration._parametric import fit_parameters
from pidesplit.calibration._pricers import Checked, Problem, pricer_for
from pidesplit.calibration._quotes import Arbitrage, Quotes
from pidesplit.jobs._calibration import Calibration
from pidesplit.model import Market, Model, TermStructure
from pidesplit.model._parameters import parameters_of, with_parameters

# A reported volatility must be known this well, and a leverage must bring a sound quote this near.
_KNOWN, _REPRICED = 1e-4, 2.5e-3
_SHOWN = 5


def fitted(
    given: Model, market: Market, settings: Calibration, problem: Problem, started: float
) -> Fit:
    """`given` and `market` keep their dates in the result."""
    quotes, arbitrages = problem.quotes, problem.quotes.arbitrages()
    given = with_leverage(given, None) if settings.leverage else given
    model = market._timed(given, "model")
    free, pricer = FreeParameters(model, settings), pricer_for(model, problem)
    _mixed(model, settings.mixing)  # Refused before any work.
    failures, stage, checked = [], None, None
    if free.names:
        stage = fit_parameters(model, free, pricer, problem)
        given, checked = free.applied(given, stage.values), stage.checked
        failures += [stage.failure] if stage.failure else []
    given = _mixed(given, settings.mixing)
    model = market._timed(given, "model")
    if settings.leverage:
        _require_diffusion(model)
        pricer.adapt(model)
        unlevered = quotes.volatilities + pricer.misses(pricer.quick(model))
        leverage = fit_leverage(model, unlevered, settings.smoothing, problem)
        dates = [quotes.dates[chosen[0]] for chosen in quotes.options.by_maturity.values()]
        times = [date or each for date, each in zip(dates, leverage.table.times, strict=True)]
        given, checked = (
            with_leverage(given, attrs.evolve(leverage.table, times=times)),
            leverage.checked,
        )
        failures += _not_repriced(model, leverage, arbitrages, problem)
    checked = checked or pricer.true(model)
    failures += _not_known(checked, quotes)

    errors = np.abs(checked.volatilities - quotes.volatilities)
    columns = (
        quotes.options.maturities,
        quotes.options.strikes,
        quotes.volatilities,
        *checked[1:],
        quotes.bids,
        quotes.asks,
    )
    return Fit(
        model=given,
        market=market,
        quotes=tuple(
            FittedQuote(
                maturity=maturity,
                date=date,
                strike=strike,
                market_volatility=quoted,
                model_volatility=found,
                error_estimate=estimate,
                bid_volatility=None if math.isnan(bid) else bid,
                ask_volatility=None if math.isnan(ask) else ask,
            )
            for date, (maturity, strike, quoted, found, estimate, bid, ask) in zip(
                quotes.dates, np.transpose(columns).tolist(), strict=True
            )
        ),
        rmse=float(np.sqrt(np.mean(errors**2))),
        worst=float(errors.max()),
        converged=not failures,
        parameters=dict(zip(free.names, stage.values.tolist(), strict=True)) if stage else {},
        standard_errors=dict(zip(free.names, stage.errors.tolist(), strict=True)) if stage else {},
        at_bounds=tuple(stage.at_bounds if stage else ()),
        undetermined=tuple(stage.undetermined if stage else ()),
        arbitrage=tuple(each.message for each in arbitrages),
        notices=tuple(quotes.notices),
        warnings=tuple(failures),
        seconds=time.perf_counter() - started,
        registry=problem.registry,
    )


def _mixed(model: Model, mixing: float) -> Model:
    if mixing == 1:
        return model
    scaled = {
        path: TermStructure(x.times, [mixing * each for each in x.values])
        if isinstance(x, TermStructure)
        else mixing * x
        for path, x in parameters_of(model).items()
        if path.endswith(".sigma_v")
    }
    if not scaled:
        raise InputError("calibration.mixing", mixing, "needs a diffusion that has sigma_v")
    return with_parameters(model, scaled)


def _require_diffusion(model: Model) -> None:
    times = *model.diffusion.knots(), math.inf
    if not any(model.diffusion.at(each).volatility(each) for each in times):
        rule = "needs a diffusion whose volatility is above 0, for the leverage to scale"
        raise InputError("calibration.leverage", True, rule)


def _not_known(checked: Checked, quotes: Quotes) -> Iterator[str]:
    if (unsure := np.flatnonzero(~(checked.errors <= _KNOWN))).size:
        worst = unsure[np.nan_to_num(checked.errors[unsure], nan=np.inf).argmax()]
        why = "its price is too small to give one: leave out the far strikes, or start nearer"
        if math.isfinite(checked.errors[worst]):
            why = f"it is known to {1e4 * checked.errors[worst]:.1f} bp: raise solver.max_work"
        count = f"the model's volatility is not known to 1 bp at {unsure.size} of the quotes"
        yield f"{count}. At {quotes.label(worst)}, {why}"


def _not_repriced(
    model: Model, leverage: LeverageFit, arbitrages: list[Arbitrage], problem: Problem
) -> Iterator[str]:
    """No model can meet an arbitrage, so quotes at its maturity and the next are excused."""
    quotes, found = problem.quotes, leverage.checked.volatilities
    errors, maturities = found - quotes.volatilities, quotes.options.maturities
    missed = (np.abs(errors) > _REPRICED) & ~((quotes.bids <= found) & (found <= quotes.asks))
    by_jumps = missed & (errors > 0) & _jumps_are_worth_more(model, leverage, problem)
    order = [*quotes.options.by_maturity]
    for arbitrage in arbitrages:
        first = order.index(maturities[arbitrage.quote])
        missed &= ~np.isin(maturities, order[first : first + 2]) | by_jumps
    worst_first = sorted(
        np.flatnonzero(missed).tolist(), key=lambda i: (not by_jumps[i], -abs(errors[i]))
    )
    for i in worst_first[:_SHOWN]:
        why = "check the quote, or lower the mixing or the smoothing"
        if by_jumps[i]:
            why = "the jumps alone are worth more than that quote: make them smaller or fewer"
        yield f"no leverage fits {quotes.label(i)}, missed by {1e4 * errors[i]:+.0f} bp; {why}"
    if len(worst_first) > _SHOWN:
        yield f"and {len(worst_first) - _SHOWN} more are missed by over {1e4 * _REPRICED:g} bp"


def _jumps_are_worth_more(model: Model, leverage: LeverageFit, problem: Problem) -> np.ndarray:
    """By a price with next to no diffusion; or where the model has no transform, by a leverage
    that could go no lower."""
    from pidesplit.reference._strips import FourierStrips

    if model.jumps and not problem.market.cash_dividends:
        with contextlib.suppress(InputError):
            strips = FourierStrips(problem.quotes.options, problem.allowed, leverage=1e-3)
            strips.adapt(model)
            return strips.time_values(model) > problem.quotes.time_values
    return leverage.floored & bool(model.jumps)
