"""Continuous barriers from today to maturity, where a transform gives the price."""

import math
from itertools import pairwise

import numpy as np
from scipy.special import comb

from tests.studies.figures import by_spot, from_two, linear_pieces

EULER_TERMS = 20


def kou_barrier(job):
    """Kou's model with a diffusion: a Laplace transform in maturity, inverted by Euler's sum."""
    return from_two("Laplace transform", _kou(job, 150, 20.0), _kou(job, 400, 23.0))


def _kou(job, terms, damping):
    """The inversion's own error is about exp(-damping) of the price."""
    contract, spot, barrier = job.contract, job.market.spot, job.contract.barrier
    k = np.arange(terms + EULER_TERMS + 1)
    growth = max(0, -job.market.rate, -job.market.dividend)
    s = growth + (damping / 2 + 1j * np.pi * k) / contract.maturity
    pieces, lower, upper = linear_pieces(contract), barrier.lower or 0.0, barrier.upper or math.inf
    if barrier.knock == "out":
        rows = _kou_transform(job, s, pieces, lower, upper, barrier.rebate)
        payoff = float(contract.value(np.array(spot)))
    else:
        lacking = [(a, b, constant - barrier.rebate, slope) for a, b, constant, slope in pieces]
        rows = _kou_transform(job, s, pieces, 0.0, math.inf, 0)
        rows -= _kou_transform(job, s, lacking, lower, upper, 0)
        payoff = barrier.rebate
    rows = np.vstack([rows, payoff - s * rows[0]]).real * (-1.0) ** k
    rows[:, 0] /= 2
    sums = rows.cumsum(axis=1)[:, terms:] @ comb(EULER_TERMS, np.arange(EULER_TERMS + 1))
    sums *= math.exp(damping / 2 + growth * contract.maturity) / contract.maturity / 2**EULER_TERMS
    return np.array([*by_spot(*sums[:3], spot), sums[3]])


def _kou_transform(job, s, pieces, lower, upper, rebate):
    """U, U' and U'' at x = log(S / spot) = 0, shape (3, s), for (s + r - generator) U = payoff.

    On each piece U is a particular solution plus four exponentials. U, U' and the means of U after
    an up and a down jump are continuous; at a barrier, U and the mean beyond it are the rebate's.
    """
    market, (leg,), half = job.market, job.model.jumps, job.model.diffusion.sigma**2 / 2
    up, down = leg.decay_up, leg.decay_down
    rise, fall = leg.intensity * leg.p_up, leg.intensity * (1 - leg.p_up)
    drift = market.rate - market.dividend - half - rise / (up - 1) + fall / (down + 1)
    poles = np.polymul([-1, up], [1, down])
    quartic = np.polymul([half, drift, -leg.intensity - market.rate], poles)
    quartic[3:] += rise * up * np.array([1, down]) + fall * down * np.array([-1, up])
    companion = np.tile(np.eye(4, k=-1, dtype=complex), (s.size, 1, 1))
    companion[:, 0] = -(quartic[1:] - np.outer(s, np.pad(poles, (1, 0)))) / quartic[0]
    roots = np.sort_complex(np.linalg.eigvals(companion))  # Two decay rightward, then two leftward.

    def traits(b):
        return np.stack([np.ones_like(b), b, up / (up - b), down / (down + b), b * b], axis=-2)

    with np.errstate(divide="ignore"):
        spans = [
            (*np.log(np.array([max(a, lower), min(b, upper)]) / market.spot), constant, slope)
            for a, b, constant, slope in pieces
            if max(a, lower) < min(b, upper)
        ]

    def at(index, x):
        """The five traits at x: their matrix on all the unknowns, and the particular part."""
        low, high, constant, slope = spans[index]
        anchors = np.array([low, low, high, high])
        finite = np.isfinite(anchors)
        modes = finite * np.exp(roots * np.where(finite, x - anchors, 0))
        matrix = np.zeros((s.size, 5, 4 * len(spans)), complex)
        matrix[:, :, 4 * index : 4 * index + 4] = traits(roots) * modes[:, None]
        share = slope * market.spot * math.exp(x) / (s + market.dividend)
        known = np.stack([constant / (s + market.rate), share], axis=1)
        return matrix, known @ traits(np.array([0.0, 1.0])).T

    rows, sides, last = [], [], len(spans) - 1
    for left, right in pairwise(range(len(spans))):
        (a, p), (b, q) = at(left, spans[left][1]), at(right, spans[left][1])
        rows.append((a - b)[:, :4])
        sides.append((q - p)[:, :4])
    for index, end, held, unused in (0, 0, [0, 3], [0, 1]), (last, 1, [0, 2], [-2, -1]):
        if math.isfinite(spans[index][end]):
            matrix, known = at(index, spans[index][end])
            rows.append(matrix[:, held])
            sides.append((rebate / s)[:, None] - known[:, held])
        else:
            rows.append(np.tile(np.eye(4 * len(spans))[unused], (s.size, 1, 1)))
            sides.append(np.zeros((s.size, 2)))
    amounts = np.linalg.solve(np.concatenate(rows, 1), np.concatenate(sides, 1)[..., None])
    matrix, known = at(next(i for i, span in enumerate(spans) if span[1] >= 0), 0.0)
    return ((matrix @ amounts)[..., 0] + known)[:, [0, 1, 4]].T


def heston_barrier(job):
    """Heston with rho = 0 and r = q, where the log spot is a Brownian motion on its own clock.

    Each exp(x / 2) sin(k (x - lower)) decays by E exp(-(k^2 + 1/4) I / 2) for the integrated
    variance I. A missing barrier is put far away. A rebate at the hit is not covered.
    """
    return from_two("sine series", _heston(job, 1.0, 2**15), _heston(job, 1.4, 2**17))


def _heston(job, reach, terms):
    contract, barrier, spot = job.contract, job.contract.barrier, job.market.spot
    model, pieces = job.model.diffusion, linear_pieces(job.contract)
    variance = max(model.v0, model.theta) * contract.maturity
    far = reach * min(12 * math.sqrt(variance) + 12 * model.sigma_v * contract.maturity, 25)
    lower = math.log(barrier.lower / spot) if barrier.lower else -far
    upper = math.log(barrier.upper / spot) if barrier.upper else far
    if barrier.knock == "out":
        return _sine_series(job, pieces, lower, upper, terms)
    lacking = [(a, b, constant - barrier.rebate, slope) for a, b, constant, slope in pieces]
    european = _sine_series(job, pieces, -far, far, terms)
    return european - _sine_series(job, lacking, lower, upper, terms)


def _sine_series(job, pieces, lower, upper, terms):
    model, spot, time = job.model.diffusion, job.market.spot, job.contract.maturity
    k = np.pi * np.arange(1, terms + 1) / (upper - lower)
    amounts = np.zeros(terms)
    for low, high, constant, slope in pieces:
        with np.errstate(divide="ignore"):
            ends = np.log(np.array([low, high]) / spot).clip(lower, upper)
        for size, power in (constant, -0.5), (slope * spot, 0.5):
            a, b = (np.exp(power * x + 1j * k * (x - lower)) for x in ends)
            amounts += 2 / (upper - lower) * size * ((b - a) / (power + 1j * k)).imag
    # The transform of I is the bond price of Cox, Ingersoll and Ross.
    load, kappa, noise = (k**2 + 0.25) / 2, model.kappa, model.sigma_v**2
    speed = np.sqrt(kappa**2 + 2 * noise * load)
    grown = -np.expm1(-speed * time)
    scale = 2 * speed + (kappa - speed) * grown
    b = 2 * load * grown / scale
    a = 2 * kappa * model.theta / noise * (np.log(2 * speed / scale) + (kappa - speed) * time / 2)
    amounts *= np.exp(a - b * model.v0 - job.market.rate * time)
    decay = job.market.rate + kappa * model.theta * b
    decay += model.v0 * load * (2 * speed / scale) ** 2 * np.exp(-speed * time)
    waves, z = amounts * np.exp(-1j * k * lower), 0.5 + 1j * k
    figures = by_spot(*((waves * z**n).imag.sum() for n in range(3)), spot)
    return np.array([*figures, waves.imag @ decay])
