"""Finding the dates in a market, model or contract. They become times only beside a market."""

from __future__ import annotations

import datetime
import functools
from collections.abc import Callable
from typing import Any, TypeVar

from pidesplit._inputs.fields import Numbers

T = TypeVar("T")


class Frequency(str):
    """A schedule such as "daily", whose dates are a calendar's to give."""

    __slots__ = ()


def holds_dates(spec: Any) -> bool:
    kind = type(spec)
    if kind is float or spec is None or kind is str:
        return False
    if kind is Numbers:
        return bool(spec.has_dates)
    if isinstance(spec, tuple):
        return any(map(holds_dates, spec))
    return kind is datetime.date or kind is Frequency or bool(dated_fields(spec))


def dated_fields(spec: Any) -> list[Any]:
    """Only fields that are checked count: a plugin may keep a date of its own in another."""
    fields = getattr(type(spec), "__attrs_attrs__", ())
    return [x for x in fields if x.converter and x.init and holds_dates(getattr(spec, x.name))]


def once_in_years(check: Callable[[T], None]) -> Callable[[T], None]:
    """Put off a check that compares times, until the copy that has no dates is made."""

    @functools.wraps(check)
    def checked(spec: T) -> None:
        if not holds_dates(spec):
            check(spec)

    return checked
