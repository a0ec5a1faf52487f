"""The mixture of exponentials nearest to a leg, from its exponent alone."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from pidesplit.numerics._arrays import Array
from pidesplit.numerics._exponentials import Exponentials
from pidesplit.numerics._quadrature import fewest_terms
from pidesplit.numerics._setup import Accuracy

if TYPE_CHECKING:
    from pidesplit.model import Leg

# Neighbouring rates lie this far apart in the logarithm of their distance from the strip's edge.
_SPACING = 0.35
_NEAREST = 0.01
_POINTS = 120
# Rates go this far above the highest frequency, where a jump acts as a diffusion.
_FASTEST = 1e3
# A strip with no edge has rates from here up.
_LEAST_OPEN_RATE = 2.0


def fit_exponentials(leg: Leg, accuracy: Accuracy) -> tuple[Exponentials, Exponentials]:
    """The up and down densities whose exponents add up nearest to the leg's, in few terms.

    R(z) = psi(z) / (z (z - 1)) is fitted on Re z = 1/2 by the sum of w / (b - z) over up rates b
    and w / (b + z) over down rates, with w >= 0 and the least relative error. The fit is good to
    about nine digits if the leg's density is a mixture of exponentials on each side. Otherwise
    it is only the nearest one, so compare the exponents before relying on it.
    """
    from scipy.optimize import nnls

    lowest, highest = accuracy.points.imag[[0, -1]]
    z = 0.5 + 1j * np.geomspace(min(lowest, 0.1), highest, _POINTS)
    target = leg.compensated(z) / (z * (z - 1))
    low, high = leg.strip()
    ups, downs = _rates(high, 1, _FASTEST * highest), _rates(-low, 0, _FASTEST * highest)
    masses = np.zeros(ups.size + downs.size)
    if np.abs(target).min() > 0:
        columns = np.hstack((1 / (ups - z[:, None]), 1 / (downs + z[:, None])))
        columns /= np.abs(target)[:, None]
        target = target / np.abs(target)
        matrix = np.vstack((columns.real, columns.imag))
        norms = np.linalg.norm(matrix, axis=0)
        wanted = np.concatenate((target.real, target.imag))
        masses = nnls(matrix / norms, wanted, maxiter=100 * norms.size)[0] / norms
    third = Accuracy(accuracy.points, 3 * accuracy.weights)
    sides = ("up", 1, ups, masses[: ups.size]), ("down", -1, downs, masses[ups.size :])
    up, down = (
        fewest_terms(_density(side, rates, mass * rates * (rates - sign)), third)
        for side, sign, rates, mass in sides
    )
    return up, down


def _rates(edge: float, least: float, most: float) -> Array:
    """From the edge of the strip, where the tail's own rate lies, up to about `most`."""
    edge = max(edge, least + 1e-9) if edge < most else _LEAST_OPEN_RATE
    gaps = np.arange(math.log(_NEAREST * max(edge - least, 1e-3)), math.log(most), _SPACING)
    return edge + np.append(0.0, np.exp(gaps))


def _density(side: str, rates: Array, weights: Array) -> Exponentials:
    kept = (weights > 0) | (weights == weights.max()) & (rates == rates[0])
    return Exponentials(side, rates[kept], weights[kept])
