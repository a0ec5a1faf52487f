"""Parameters that are constant between knots in time."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import attrs

from pidesplit._inputs.errors import InputError
from pidesplit._inputs.fields import Bounds, build, checked, increasing, numbers, table

T = TypeVar("T")
_TIMES = Bounds(above=0, unit="time")

# A float or a TermStructure. Formulas run on frozen copies, which hold floats alone.
Parameter: TypeAlias = float | Any


@attrs.frozen
class TermStructure:
    """`values[i]` holds up to `times[i]`, and the last value goes on."""

    times: Sequence[float] = checked(lambda name, value: increasing(name, value, _TIMES))
    values: Sequence[float] = checked(lambda name, value: numbers(name, value, Bounds()))

    def __attrs_post_init__(self) -> None:
        if len(self.values) != len(self.times):
            rule = f"must have one value for each of the {len(self.times)} times"
            raise InputError("values", list(self.values), rule)

    def at(self, time: float) -> float:
        return self.values[piece_at(self.times, time)]


def piece_at(times: Sequence[float], time: float) -> int:
    return min(bisect_left(times, time), len(times) - 1)


def parameter(default: Any = attrs.NOTHING, **bounds: Any) -> Any:
    """An attrs field for a finite number or a term structure of them.

    The bounds are `above`, `at_least`, `below` and `at_most`. With `unit="percent"` it takes "5%".
    """
    limits = Bounds(**bounds)

    def check(name: str, value: object) -> float | TermStructure:
        if not isinstance(value, TermStructure | Mapping):
            return limits.check(name, value)
        if isinstance(value, Mapping) and "values" in (value := table(name, value)):
            value["values"] = numbers(f"{name}.values", value["values"], limits)
        curve = build(TermStructure, name, value)
        numbers(f"{name}.values", curve.values, limits)
        return curve

    return checked(check, default)


def value_at(value: Parameter, time: float) -> float:
    return value.at(time) if isinstance(value, TermStructure) else value


def _curves(spec: Any) -> dict[str, TermStructure]:
    values = {field.name: getattr(spec, field.name) for field in attrs.fields(type(spec))}
    return {name: value for name, value in values.items() if isinstance(value, TermStructure)}


def knots_of(spec: object) -> set[float]:
    """The times at which any field of an attrs instance changes."""
    return {time for curve in _curves(spec).values() for time in curve.times[:-1]}


def frozen_at(spec: T, time: float) -> T:
    """A copy of an attrs instance with each term structure replaced by its value at `time`."""
    values = {name: curve.at(time) for name, curve in _curves(spec).items()}
    return attrs.evolve(spec, **values) if values else spec  # type: ignore[misc]
