"""Forwards and Black-Scholes implied volatility."""

from __future__ import annotations

import math
from itertools import pairwise

from pidesplit.contracts import Vanilla
from pidesplit.model import Market, Parameter, TermStructure

_MOST_DEVIATION = 20.0


def discount(rate: Parameter, time: float) -> float:
    if not isinstance(rate, TermStructure):
        return math.exp(-rate * time)
    times = [0.0, *(knot for knot in rate.times if knot < time), time]
    return math.exp(-sum(rate.at(end) * (end - start) for start, end in pairwise(times)))


def implied_volatility(option: Vanilla, market: Market, price: float, error: float) -> float | None:
    """By Black's formula, on the forward net of dividends. None where the price is within
    its `error` of a bound, since it then says nothing about the volatility."""
    from scipy.optimize import brentq

    maturity = option.maturity
    share = market.spot
    for each in sorted(market.cash_dividends, key=lambda each: each.time):
        if each.time <= maturity:
            carry = discount(market.rate, each.time) / discount(market.dividend, each.time)
            share = share * (1 - (each.share or 0.0)) - (each.amount or 0.0) * carry
    share *= discount(market.dividend, maturity)
    cash = option.strike * discount(market.rate, maturity)
    time_value = price - max(share - cash if option.option == "call" else cash - share, 0)
    low, high = sorted((share, cash))
    margin = error + 1e-13 * high
    if not maturity or not margin < time_value < low - margin:
        return None

    def excess(deviation: float) -> float:
        d = math.log(high / low) / deviation - deviation / 2
        above, beyond = (math.erfc(x / math.sqrt(2)) / 2 for x in (d, d + deviation))
        return low * above - high * beyond - time_value

    if not excess(1e-9) < 0 < excess(_MOST_DEVIATION):
        return None
    return float(brentq(excess, 1e-9, _MOST_DEVIATION)) / math.sqrt(maturity)
