"""Black-Scholes Americans with one boundary, from the early-exercise integral.

For a put of strike 1 with boundary B(t) at time to maturity t,

    V = European + integral over 0 < s < T of r e^(-rs) N(-d2) - q S e^(-qs) N(-d1),

with d1 and d2 taken at S / B(T - s) over the time s. The Greeks are integrals too, so they stay
exact beside the boundary, where a difference would straddle it. A call is a put with the spot and
the strike, and the two rates, swapped.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr

from tests.studies.figures import gauss_panels, with_theta


def boundaries(option, rate, dividend):
    """How many exercise boundaries there are: 0, 1 or 2."""
    earned, lost = (rate, dividend) if option == "put" else (dividend, rate)
    if earned <= 0 and earned <= lost:
        return 0
    return 2 if earned < 0 else 1


def boundary_over_strike(option, maturity, rate, dividend, sigma):
    """Today's boundary, or None unless there is exactly one."""
    if boundaries(option, rate, dividend) != 1:
        return None
    if option == "put":
        return float(put_boundary(maturity, rate, dividend, sigma, 24)(maturity))
    return 1 / float(put_boundary(maturity, dividend, rate, sigma, 24)(maturity))


def put_boundary(maturity, r, q, sigma, degree):
    """B as a function of t: value matching, iterated at Chebyshev nodes in t^(1/4)."""
    limit = r / q if q > r else 1.0
    nodes = -np.cos(np.pi * np.arange(degree + 1) / degree)
    fit = np.linalg.inv(chebyshev.chebvander(nodes, degree))[:, 1:]
    times = maturity * ((1 + nodes[1:]) / 2) ** 4

    def interpolation(t):
        return chebyshev.chebvander(2 * (t / maturity) ** 0.25 - 1, degree) @ fit

    angle, weights = gauss_panels(np.pi / 2 * np.array([0, 0.03, 0.15, 0.5, 0.9, 1]), degree // 2)
    s = times[:, None] * np.sin(angle) ** 2
    ds = times[:, None] * np.sin(2 * angle) * weights
    earlier = interpolation(times[:, None] * np.cos(angle) ** 2)
    interest, dividends = r * np.exp(-r * s) * ds, q * np.exp(-q * s) * ds
    depth = np.minimum(sigma * np.sqrt(times), 0.5) / 2  # log(limit / B)
    for _ in range(400):
        d1, d2 = _d(earlier @ depth - depth[:, None], s, r, q, sigma)
        e1, e2 = _d(math.log(limit) - depth, times, r, q, sigma)
        above = np.exp(-r * times) * ndtr(e2) + (interest * ndtr(d2)).sum(axis=1)
        below = np.exp(-q * times) * ndtr(e1) + (dividends * ndtr(d1)).sum(axis=1)
        previous, depth = depth, np.log(limit * np.maximum(below, 1e-300) / above).clip(0, 50)
        if np.abs(depth - previous).max() < 1e-13:
            break
    return lambda t: limit * np.exp(-(interpolation(np.asarray(t)) @ depth)).reshape(np.shape(t))


def american(option, strike, maturity, spot, rate, dividend, sigma, degree):
    """Price, delta, gamma and theta. Convergence in `degree` is fast but not quite spectral."""
    if option == "put":
        value, slope, bend, held = _put(spot / strike, maturity, rate, dividend, sigma, degree)
        figures = strike * value, slope, bend / strike
    else:
        ratio = strike / spot
        value, slope, bend, held = _put(ratio, maturity, dividend, rate, sigma, degree)
        figures = spot * value, value - ratio * slope, ratio**2 * bend / spot
    return with_theta(*figures, spot, rate, dividend, sigma) if held else np.array([*figures, 0])


def _put(spot, maturity, r, q, sigma, degree):
    boundary = put_boundary(maturity, r, q, sigma, degree)
    if spot <= boundary(maturity):
        return 1 - spot, -1.0, 0.0, False
    # Beside the boundary, gamma comes from the first instants.
    edges = np.concatenate([[0], np.geomspace(1e-8, 0.04, 30), np.linspace(0.06, 1, 48)])
    angle, weights = gauss_panels(np.pi / 2 * edges, degree // 3)
    s, ds = maturity * np.sin(angle) ** 2, maturity * np.sin(2 * angle) * weights
    level, width = boundary(maturity * np.cos(angle) ** 2), sigma * np.sqrt(s)
    d1, d2 = _d(np.log(spot / level), s, r, q, sigma)
    carry = np.exp(-q * s)
    flux, gain = carry * _density(d1) / width, r / level - q
    value = ds @ (r * np.exp(-r * s) * ndtr(-d2) - q * spot * carry * ndtr(-d1))
    slope = ds @ (-q * carry * ndtr(-d1) - gain * flux)
    bend = ds @ (flux * (q + gain * d1 / width)) / spot

    d1, d2 = _d(math.log(spot), maturity, r, q, sigma)
    carry = math.exp(-q * maturity)
    value += math.exp(-r * maturity) * ndtr(-d2) - spot * carry * ndtr(-d1)
    bend += carry * _density(d1) / (spot * sigma * math.sqrt(maturity))
    return value, slope - carry * ndtr(-d1), bend, True


def _d(log_ratio, time, r, q, sigma):
    width = sigma * np.sqrt(time)
    middle = (log_ratio + (r - q) * time) / width
    return middle + width / 2, middle - width / 2


def _density(d):
    return np.exp(-(d**2) / 2) / math.sqrt(2 * math.pi)
