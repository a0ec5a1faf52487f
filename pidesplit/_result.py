"""What a solve returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from pidesplit._solver import Grid


@attrs.frozen(kw_only=True)
class ScheduleEntry:
    """The jump step that ran for one leg between two times, and why."""

    leg: str
    start: float
    end: float
    step: str
    reason: str


@attrs.frozen(kw_only=True)
class Quote:
    """The price and Greeks at one spot of a ladder."""

    spot: float
    price: float
    delta: float
    gamma: float
    theta: float
    error_estimate: float | None
    greek_errors: Mapping[str, float] | None = attrs.field(default=None, hash=False)


@attrs.frozen(kw_only=True)
class ExerciseRegion:
    """At `time` and today's variances, exercise is best for spots from `lower` to `upper`.

    An end that the grid does not reach is 0 or infinity. A time can have several regions or none.
    """

    time: float
    lower: float
    upper: float


@attrs.frozen(kw_only=True, eq=False)
class Solution:
    """The values at one `time` on the finest grid, without extrapolation.

    `values` has the spot axis and then one axis for each entry of `variances`. `price`, `delta`
    and `gamma` run along the spot axis at today's variances. At a later time they are the values
    just after that time's events.
    """

    spots: NDArray[np.float64]
    variances: tuple[NDArray[np.float64], ...]
    values: NDArray[np.float64]
    price: NDArray[np.float64]
    delta: NDArray[np.float64]
    gamma: NDArray[np.float64]
    time: float = 0.0


@attrs.frozen(kw_only=True)
class Result:
    """A price with its Greeks, at today's spot and variances. Theta is per year.

    `error_estimate` bounds the price's error, and `greek_errors` that of delta, gamma and theta.
    They and `converged` are None on a fixed grid. `sensitivities` holds the derivative by each
    starting variance, and by whatever else was asked for. A contract that matures today needs no
    `grid`.
    """

    price: float
    delta: float
    gamma: float
    theta: float
    error_estimate: float | None
    greek_errors: Mapping[str, float] | None = None
    converged: bool | None
    tolerance: float | None
    grid: Grid | None
    adi: str
    splitting: str
    schedule: tuple[ScheduleEntry, ...]
    sensitivities: Mapping[str, float]
    ladder: tuple[Quote, ...] = attrs.field(repr=False)
    exercise_boundary: tuple[ExerciseRegion, ...] = attrs.field(repr=False)
    solution: Solution = attrs.field(repr=False, eq=False)
    solutions: tuple[Solution, ...] = attrs.field(default=(), repr=False, eq=False)
    warnings: tuple[str, ...]
    seconds: float = attrs.field(eq=False)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the whole grids, as plain JSON data. Infinity becomes None. Any
        `solutions` are given along the spot axis."""
        data = attrs.asdict(
            self, filter=lambda field, _: "solution" not in field.name, value_serializer=_plain
        )
        if self.solutions:
            names = "spots", "price", "delta", "gamma"
            data["solutions"] = [
                {"time": each.time} | {name: getattr(each, name).tolist() for name in names}
                for each in self.solutions
            ]
        return data


def _plain(_owner: object, _field: object, value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
