"""Truths for Americans without a barrier."""

import math

import attrs
import numpy as np
import QuantLib as ql

from pidesplit.reference import dated_price
from tests.studies.exercise_integral import american
from tests.studies.figures import FIGURES, truth

MOST_DATES = 2048


def black_scholes_american(job):
    """QuantLib's price, and Greeks from the early-exercise integral.

    The two methods check each other. Where QuantLib's two precisions disagree by more than the
    integral's do, as at a low volatility and a long maturity, the price is the integral's too.
    """
    contract, market = job.contract, job.market
    terms = contract.option, contract.strike, contract.maturity, market.spot
    terms += market.rate, market.dividend, job.model.diffusion.sigma
    coarse, values = (american(*terms, degree) for degree in (30, 48))
    doubts = 2 * np.abs(values - coarse)
    schemes = (
        ql.QdFpAmericanEngine.highPrecisionScheme(),
        ql.QdFpLegendreTanhSinhScheme(96, 24, 48, 1e-11),
    )
    rough, price = (quantlib_price(*terms, scheme) for scheme in schemes)
    if not abs(price - rough) <= max(doubts[0], 1e-7):
        return truth("exercise integral", values, doubts)
    doubts[0] = abs(price - rough) + abs(price - values[0])
    return truth("QuantLib QdFp", [price, *values[1:]], doubts)


def quantlib_price(option, strike, maturity, spot, rate, dividend, sigma, scheme):
    """Time is scaled so that the maturity is one year, because QuantLib counts whole days."""
    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, each * maturity, days))
        for each in (dividend, rate)
    )
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), sigma * math.sqrt(maturity), days)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, ql.BlackVolTermStructureHandle(volatility)
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Put if option == "put" else ql.Option.Call, strike)
    claim = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
    claim.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
    try:
        return claim.NPV()
    except RuntimeError:
        return math.nan


def dated_truth(job, contract, tolerance, max_work):
    found = dated_price(job.model, contract, job.market, tolerance=tolerance, max_work=max_work)
    doubts = [found.error_estimate, *(found.greek_errors[name] for name in FIGURES[1:])]
    return truth("dated", [getattr(found, name) for name in FIGURES], doubts)


def limit_of_bermudans(job):
    """The limit in the number of dates n, or None if it is not good to a fifth of the tolerance.

    The error goes as 1/n and then, with a diffusion, as n^-1.5. Both terms are taken out, but the
    doubt is of the size of the second, so it does not rely on that power.
    """
    tolerance, rows, noise, dates = job.solver.tolerance, [], [], 16
    while dates <= MOST_DATES:
        found = dated_truth(job, attrs.evolve(job.contract, exercise=dates), tolerance / 100, 2e7)
        rows, noise, dates = [*rows, found.values], [*noise, found.uncertainties], 2 * dates
        if not noise[-1][0] < tolerance / 15:
            return None
        if len(rows) >= 5:
            values, doubts = _extrapolated(job, np.array(rows[-4:]), np.array(noise[-2:]))
            if doubts[0] <= tolerance / 5:
                return truth("limit of Bermudans", values, doubts)
    return None


def _extrapolated(job, rows, noise):
    once = 2 * rows[1:] - rows[:-1]
    changes = np.diff(once, axis=0)
    values = once[-1] + changes[-1] / (2**1.5 - 1)
    doubts = np.maximum(np.abs(changes[-1]), np.abs(changes[0]) / 2) + 2 * noise[1] + noise[0]
    payoff = float(job.contract.value(np.array(job.market.spot)))
    shortfall = payoff - rows[:, 0]
    if shortfall[-1] > 0:
        # Well inside the exercise region, waiting for the first date changes the price and delta
        # in proportion to the wait. On the boundary, delta changes as its square root.
        delta = 1.0 if job.contract.option == "call" else -1.0
        gaps = np.abs(rows[-2:, 1] - delta)
        regular = np.abs(shortfall[-3:-1] / shortfall[-2:] - 2).max() < 0.05
        if regular and gaps[1] <= 0.52 * gaps[0] + 1e-8:
            return [payoff, delta, 0, 0], [doubts[0], 0, 0, 0]
        doubts[0] += shortfall[-1]
    if shortfall.max() > 0:
        values[1:] = np.nan  # So near the boundary, a Bermudan's Greeks are not yet an American's.
    values[0] = max(values[0], payoff)
    return values, doubts
