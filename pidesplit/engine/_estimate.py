"""Richardson extrapolation along a ladder of grids, and the error that it leaves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pidesplit.numerics import Array

# (safety factor, least ratio) for each kind of solution. The ratio is that of one change in the
# extrapolated price to the one before. A kink that moves between nodes, as at an exercise boundary,
# adds an erratic O(h^2) term that extrapolation cannot remove, so less is assumed there.
_SMOOTH = 1.0, 0.42
_ROUGH = 1.25, 0.6
_GREATEST_RATIO = 0.87


def extrapolate(multiples: Sequence[int], values: Array, first_order: bool) -> Array:
    """Remove the h^2 term, and the h term too if `first_order`, from each run of neighbouring
    levels. The levels are the first axis of `values`; h is 1 / multiple."""
    h = 1 / np.array(multiples, dtype=float).reshape(-1, *[1] * (values.ndim - 1))
    if not first_order:
        return (h[:-1] ** 2 * values[1:] - h[1:] ** 2 * values[:-1]) / (h[:-1] ** 2 - h[1:] ** 2)
    for gap in 1, 2:  # Neville's scheme
        values = (h[:-gap] * values[1:] - h[gap:] * values[:-1]) / (h[:-gap] - h[gap:])
    return values


def remaining_error(extrapolated: Array, smooth: bool) -> Array:
    """A bound on the error of the last of three or more extrapolated prices.

    The changes still to come are summed as a geometric series, at the ratio seen so far. Each of
    the last three changes can start that series, so that one chance agreement is not believed.
    """
    safety, least = _SMOOTH if smooth else _ROUGH
    changes = np.abs(np.diff(extrapolated[-4:], axis=0))
    ratio = changes[1:].sum(axis=0) / np.maximum(changes[:-1].sum(axis=0), 1e-300)
    ratio = np.clip(ratio, least, _GREATEST_RATIO)
    latest = np.max([change * ratio**age for age, change in enumerate(changes[::-1])], axis=0)
    return safety * latest * np.maximum(ratio / (1 - ratio), 1)
