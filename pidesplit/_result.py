"""What a solve returns."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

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
    start_date: datetime.date | None = None
    end_date: datetime.date | None = None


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
    date: datetime.date | None = None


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
    date: datetime.date | None = None


class _Deferring:
    """Lets a frozen instance leave costly fields unbuilt until they are read."""

    __slots__ = ("_builders",)

    def _defer(self, **builders: Callable[[], object]) -> None:
        object.__setattr__(self, "_builders", builders)
        for name in builders:
            object.__delattr__(self, name)

    if not TYPE_CHECKING:  # Type checkers should still catch a misspelt field.

        def __getattr__(self, name: str) -> Any:
            if name == "_builders" or name not in getattr(self, "_builders", ()):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            object.__setattr__(self, name, value := self._builders[name]())
            return value


@attrs.frozen(kw_only=True)
class Result(_Deferring):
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
        names = (field.name for field in attrs.fields(Result) if "solution" not in field.name)
        data = {name: _plain(getattr(self, name)) for name in names}
        if self.solutions:
            lines = "spots", "price", "delta", "gamma"
            data["solutions"] = [
                _plain({"time": each.time, "date": each.date})
                | {name: getattr(each, name).tolist() for name in lines}
                for each in self.solutions
            ]
        return data


def _plain(value: Any) -> Any:
    if attrs.has(type(value)):
        value = attrs.asdict(value, recurse=False)
    if isinstance(value, Mapping):
        # A job with no date gives no dates.
        return {k: _plain(x) for k, x in value.items() if x is not None or not k.endswith("date")}
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, tuple):
        return [*map(_plain, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value
