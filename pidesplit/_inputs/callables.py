"""Calling a user's function of the spot."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pidesplit._inputs.errors import InputError


def evaluate(
    name: str, function: Callable[[Any], Any], spots: NDArray[np.float64]
) -> NDArray[np.float64]:
    """`function` at each spot, whether it was written for an array or for one number."""
    flat = np.array(spots, dtype=float).ravel()
    try:
        values = np.broadcast_to(np.asarray(function(flat.copy()), dtype=float), flat.shape)
    except (TypeError, ValueError):
        values = np.array([function(spot) for spot in flat.tolist()], dtype=float)
    if values.shape != flat.shape:
        raise InputError(name, function, "must give one number for each spot")
    bad = np.flatnonzero(~np.isfinite(values))
    if bad.size:
        raise InputError(f"{name}({flat[bad[0]]:g})", float(values[bad[0]]), "must be finite")
    return values.reshape(np.shape(spots)).copy()
