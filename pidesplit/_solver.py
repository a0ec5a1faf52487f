"""How to solve: the accuracy wanted, or a fixed grid, and the schemes."""

from __future__ import annotations

import re
from collections.abc import Sequence

import attrs

from pidesplit._inputs.errors import InputError
from pidesplit._inputs.fields import checked, count, nested, number, text

_ADI_SHORT = {"mcs": "modified_craig_sneyd", "hv": "hundsdorfer_verwer"}
PADE_FORMS = (1, 1), (1, 2), (2, 2)
DEFAULT_WORK = 1e9


@attrs.frozen(kw_only=True)
class Grid:
    """Cell counts. `variance` is for each variance axis, and is not used without one."""

    spot: int = count(at_least=8)
    variance: int | None = count(None, at_least=0)
    time: int = count(at_least=1)


@attrs.frozen(kw_only=True)
class GreekTolerances:
    """The absolute error allowed in each Greek, if any."""

    delta: float | None = number(None, above=0)
    gamma: float | None = number(None, above=0)
    theta: float | None = number(None, above=0)


def _adi(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(name, value, "must be the name of a scheme")
    return re.sub(r"[- ]", "_", _ADI_SHORT.get(value.strip().lower(), value.strip().lower()))


def _pade(name: str, value: object) -> tuple[int, int]:
    for form in PADE_FORMS:
        if isinstance(value, list | tuple) and [*map(str, value)] == [*map(str, form)]:
            return form
        if isinstance(value, str) and re.fullmatch(r"\W*{}\W*{}\W*".format(*form), value):
            return form
    raise InputError(name, value, "must be [1, 1], [1, 2] or [2, 2]")


@attrs.frozen(kw_only=True)
class Solver:
    """`tolerance` is the absolute error allowed in the price: by default 1e-5 of the spot, or 1e-4
    of a payout. `grid`, in its place, asks for exactly one solve.

    The search for a tolerance goes on until `greek_tolerances`, a mapping with any of the keys
    delta, gamma and theta, are met too. It stops at `max_work`, in grid nodes times time steps
    over all its solves with slow steps counting for more, or after `max_seconds`.

    `adi` and `splitting` name schemes, and `theta` replaces the ADI scheme's own implicit weight.
    """

    tolerance: float | None = number(None, above=0)
    grid: Grid | None = nested(Grid, None)
    threads: int = count(1, at_least=1, at_most=256)
    adi: str = checked(_adi, "auto")
    splitting: str = text("auto")
    theta: float | None = number(None, above=0, at_most=2)
    pade: Sequence[int] = checked(_pade, (1, 1))
    max_work: float = number(DEFAULT_WORK, above=0)
    max_seconds: float | None = number(None, above=0)
    greek_tolerances: GreekTolerances | None = nested(GreekTolerances, None)

    def __attrs_post_init__(self) -> None:
        if self.tolerance is not None and self.grid is not None:
            raise InputError("tolerance", self.tolerance, "give a tolerance or a grid, not both")
