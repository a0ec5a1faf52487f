"""Quadrature over the decay rate: a power law as a short sum of exponentials."""

from __future__ import annotations

import math

import attrs
import numpy as np

from pidesplit.numerics._exponentials import Exponentials
from pidesplit.numerics._setup import Accuracy, StepSetup

# The trapezoid rule in log y errs by exp(-pi^2 / spacing), here 2e-12.
_SPACING = 0.365
_MOST_TERMS = 48


def decay_quadrature(
    side: str, intensity: float, decay: float, alpha: float, setup: StepSetup
) -> Exponentials:
    """intensity exp(-decay |x|) / |x|^(1 + alpha), for alpha < 2, as the shortest sum of
    exponentials that meets `setup.accuracy`. It is computed once for all the grids of a price.

    `side` is "up" or "down".

    Example:
        >>> ps.numerics.decay_quadrature("down", 0.5, 8, 0.5, setup).rates.size < 15
        True
    """
    key = decay_quadrature, side, intensity, decay, alpha
    if key not in setup.memo:
        setup.memo[key] = fewest_terms(_trapezoid(side, intensity, decay, alpha), setup.accuracy)
    return setup.memo[key]


def _trapezoid(side: str, intensity: float, decay: float, alpha: float) -> Exponentials:
    """The tempered stable density to about ten digits, in about a hundred terms.

    For -1 < alpha < 2 it is intensity / Gamma(1 + alpha) times the integral over y > 0 of
    y^alpha exp(-(decay + y) |x|). The trapezoid rule in log y takes that to infinity: each of its
    two tails is a geometric series, and becomes one node with the series' first two moments.
    For alpha <= -1, the whole part of -alpha becomes Erlang stages, and an integer is exact.
    """
    stages = max(math.floor(-alpha), 0)
    power = alpha + stages
    if stages and power == 0:
        weight = intensity * math.exp(math.lgamma(stages) - (stages - 1) * math.log(decay))
        return Exponentials(side, decay, weight, stages - 1, decay)
    gap = decay - 1 if side == "up" else decay
    y = np.exp(np.arange(math.log(1e-5 * gap), math.log(1e10 * max(decay, 10)), _SPACING))
    weights = _SPACING * y ** (1 + power)

    def series(ratio: float) -> float:
        return -1 / math.expm1(-_SPACING * ratio)

    weights[0] *= series(1 + power)
    y[0] *= series(2 + power) / series(1 + power)
    # Fast rates act through their variance and third moment; after stages, through their mass
    # and mean.
    order = -power if stages else 2 - power
    stretch = series(order) / series(order + 1)
    weights[-1] *= series(order) * stretch ** (1 if stages else 3)
    y[-1] *= stretch

    log_scale = -math.lgamma(1 + power)
    if stages:
        log_scale += math.lgamma(-alpha) - math.lgamma(-power) - stages * math.log(decay)
    return Exponentials(side, decay + y, intensity * math.exp(log_scale) * weights, stages, decay)


def fewest_terms(density: Exponentials, accuracy: Accuracy) -> Exponentials:
    """A shorter sum whose exponent meets `accuracy`; `density` itself if there is none.

    The exponent is a Stieltjes function, sum r_k / (b_k - z). Projecting it on a rational Krylov
    space gives a generalised Gauss rule: real rates and positive weights, so the result is again
    a Levy density. Each new pole goes where the error costs most, and the error falls
    geometrically with the count.

    Example:
        >>> many = ps.numerics.Exponentials("down", np.geomspace(8, 800, 50), np.ones(50))
        >>> ps.numerics.fewest_terms(many, setup.accuracy).rates.size < 10
        True
    """
    rates, s = density.rates, density.sign
    if rates.size == 1 or density.weights.min() < 0:
        return density
    if not density.weights.any():
        return attrs.evolve(density, rates=rates[:1], weights=[0.0])

    def moments(rates: np.ndarray) -> np.ndarray:
        return np.ones_like(rates) if density.stages else rates * (rates - s)

    z = accuracy.points
    exact = density.compensated(z)
    # Working on 1 / (b + centre) keeps the slow rates accurate beside the fastest.
    centre = rates.min()
    inverse = 1 / (rates + centre)
    least, most = inverse.min(), inverse.max()
    root = np.sqrt(density.weights / moments(rates) * inverse)
    basis = np.empty((min(_MOST_TERMS, rates.size - 1), rates.size))
    vector, mass = root, root @ root
    for size in range(1, len(basis) + 1):
        known = basis[: size - 1]
        for _ in range(2):
            vector = vector - known.dot(vector).dot(known)
        length = math.sqrt(vector.dot(vector))
        if not length:
            break
        basis[size - 1] = vector / length
        span = basis[:size]
        nodes, vectors = np.linalg.eigh((span * inverse).dot(span.T))
        nodes = np.minimum(np.maximum(nodes, least), most)
        short_rates = 1 / nodes - centre
        weights = mass * vectors[0] ** 2 / nodes * moments(short_rates)
        costs = accuracy.weights * abs(density._exponent(short_rates, weights, z) - exact)
        if np.add.reduce(costs) <= 1:
            return attrs.evolve(density, rates=short_rates, weights=weights)
        vector = span[-1] / (rates + z[costs.argmax()].imag)
    return density
