"""Calling a user's function of the spot."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pidesplit._inputs.errors import InputError


def evaluate(
    name: str, function: Callable[[Any], Any], spots: NDArray[np.float64]
) -> NDArray[np.float64]:
    """`function` at each spot, whether it was written for an array or for one number."""
    spots = np.asarray(spots, dtype=float)
    flat = spots.ravel()
    try:
        values = np.empty(flat.size)
        values[:] = function(flat.copy())
    except (TypeError, ValueError):
        values = np.array([function(spot) for spot in flat.tolist()], dtype=float)
    if values.shape != flat.shape:
        raise InputError(name, function, "must give one number for each spot")
    if (
        not math.isfinite(np.add.reduce(values))
        and (bad := np.flatnonzero(~np.isfinite(values))).size
    ):
        raise InputError(f"{name}({flat[bad[0]]:g})", float(values[bad[0]]), "must be finite")
    return values.reshape(spots.shape)
