"""Black's formula and its inverse.

An option exchanges a share for cash at maturity. `share` and `cash` are today's values of the two.
"""

from __future__ import annotations

import math

from pidesplit.model._curve import discount
from pidesplit.model._market import Market

_LEAST_DEVIATION, _MOST_DEVIATION = 1e-9, 20.0


def legs_of(market: Market, strike: float, maturity: float) -> tuple[float, float]:
    """`share`, net of dividends, and `cash`, under a market in years."""
    share = market.spot
    for each in sorted(market.cash_dividends, key=lambda each: each.time):
        if each.time <= maturity:
            carry = discount(market.rate, each.time) / discount(market.dividend, each.time)
            share = share * (1 - (each.share or 0.0)) - (each.amount or 0.0) * carry
    return share * discount(market.dividend, maturity), strike * discount(market.rate, maturity)


def time_value(share: float, cash: float, deviation: float) -> float:
    """The price of the option that is out of the money. `deviation` is sigma sqrt(maturity)."""
    low, high = sorted((share, cash))
    d = math.log(high / low) / deviation - deviation / 2
    return (
        low * math.erfc(d / math.sqrt(2)) - high * math.erfc((d + deviation) / math.sqrt(2))
    ) / 2


def intrinsic_value(option: str, share: float, cash: float) -> float:
    return max(share - cash if option == "call" else cash - share, 0.0)


def black_price(option: str, share: float, cash: float, deviation: float) -> float:
    return intrinsic_value(option, share, cash) + time_value(share, cash, deviation)


def implied_volatility(
    option: str, share: float, cash: float, maturity: float, price: float, error: float
) -> float | None:
    """None where the price is within its `error` of a bound."""
    from scipy.optimize import brentq

    wanted, margin = price - intrinsic_value(option, share, cash), error + 1e-13 * max(share, cash)
    if not maturity or not margin < wanted < min(share, cash) - margin:
        return None

    def excess(deviation: float) -> float:
        return time_value(share, cash, deviation) - wanted

    if not excess(_LEAST_DEVIATION) < 0 < excess(_MOST_DEVIATION):
        return None
    return float(brentq(excess, _LEAST_DEVIATION, _MOST_DEVIATION)) / math.sqrt(maturity)
