"""Running checks, and what they report."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import attrs
import numpy as np

from pidesplit.testing._remedies import REMEDIES

T = TypeVar("T")


@attrs.frozen
class Check:
    """One row of the kit's report.

    Attributes:
        name: which check it is.
        passed: how it went.
        detail: what was measured, and what is allowed.
        remedy: what to try, if it failed.

    Example:
        >>> ps.testing.Check("inputs", False, "advance changes values by 0.5").remedy
        'copy an array before changing it'
    """

    name: str
    passed: bool
    detail: str
    remedy: str = attrs.field(init=False)

    @remedy.default
    def _remedy(self) -> str:
        return "" if self.passed else REMEDIES.get(self.name.rpartition(": ")[2], "")


class Measure(NamedTuple):
    """A check passes if `excess` is at most 1."""

    excess: float
    detail: str


def at_most(limit: float, size: float, what: str) -> Measure:
    """`what` words the fault, and is followed by its size."""
    if size <= limit:
        return Measure(size / limit, f"{size:.2g}, within the limit of {limit:.2g}")
    return Measure(size / limit, f"{what} {size:.2g} (limit {limit:.2g})")


def holds(passed: object, detail: str, if_passed: str = "") -> Measure:
    return Measure(0, if_passed or detail) if passed else Measure(math.inf, detail)


def describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def run_checks(
    checks: Mapping[str, Callable[[T], Measure]], subjects: Sequence[tuple[T, str]]
) -> tuple[Check, ...]:
    """A row for each check, from the worst of the (subject, label) pairs."""
    rows = []
    for name, check in checks.items():
        measures = ((_measure(check, subject), label) for subject, label in subjects)
        (excess, detail), label = max(measures, key=lambda pair: pair[0].excess)
        rows.append(Check(name, excess <= 1, detail if excess <= 1 else f"{detail}, for {label}"))
    return tuple(rows)


def run_stages(
    stages: Sequence[Mapping[str, Callable[[T], Measure]]], subjects: Sequence[tuple[T, str]]
) -> tuple[Check, ...]:
    """`run_checks` for each stage until one fails, whose faults would only echo in the next."""
    rows: tuple[Check, ...] = ()
    for checks in stages:
        rows += run_checks(checks, subjects)
        if not all(row.passed for row in rows):
            break
    return rows


def _measure(check: Callable[[T], Measure], subject: T) -> Measure:
    try:
        with np.errstate(all="ignore"):
            excess, detail = check(subject)
    except Exception as error:
        return Measure(math.inf, describe(error))
    return Measure(math.inf if math.isnan(excess) else float(excess), detail)
