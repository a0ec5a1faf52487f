"""A price and its Greeks with their uncertainties, and the arithmetic that truths share."""

from typing import NamedTuple

import numpy as np

FIGURES = "price", "delta", "gamma", "theta"
# No truth claims more digits than this, relative to its own size or to 1.
ROUNDING = 1e-12


class Truth(NamedTuple):
    """`values` and `uncertainties` follow FIGURES. An unknown figure is NaN."""

    source: str
    values: list
    uncertainties: list
    independent: bool = True


def truth(source, values, uncertainties, independent=True):
    values = np.asarray(values, dtype=float)
    uncertainties = np.abs(uncertainties) + ROUNDING * (1 + np.abs(values))
    known = np.isfinite(values + uncertainties)
    figures = (np.where(known, each, np.nan).tolist() for each in (values, uncertainties))
    return Truth(source, *figures, independent)


def from_two(source, coarse, fine):
    """The finer of two computations, doubted by twice their gap."""
    return truth(source, fine, 2 * (np.asarray(fine) - coarse))


def by_spot(value, slope, bend, spot):
    """Price, delta and gamma from the derivatives by the log spot."""
    return [value, slope / spot, (bend - slope) / spot**2]


def with_theta(price, delta, gamma, spot, rate, dividend, sigma):
    """The four figures, with theta from the Black-Scholes equation."""
    theta = rate * price - (rate - dividend) * spot * delta - (sigma * spot) ** 2 / 2 * gamma
    return np.array([price, delta, gamma, theta])


def gauss_panels(edges, order):
    """Gauss-Legendre nodes and weights on each panel between the edges."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def linear_pieces(contract):
    """The payoff as (from, to, constant, slope): constant + slope S between two spots."""
    if contract.type == "cash":
        return [(0.0, np.inf, contract.payout, 0.0)]
    sign = 1.0 if contract.option == "call" else -1.0
    strike = contract.strike
    paid = (contract.payout, 0.0) if contract.type == "digital" else (-sign * strike, sign)
    below, above = ((0.0, 0.0), paid) if sign > 0 else (paid, (0.0, 0.0))
    return [(0.0, strike, *below), (strike, np.inf, *above)]
