"""Truths for Americans without a barrier."""

import math

import numpy as np
import QuantLib as ql

from tests.studies.exercise_integral import american
from tests.studies.figures import truth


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
