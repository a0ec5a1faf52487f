"""Single and double barriers."""

from __future__ import annotations

from collections.abc import Sequence

import attrs

from pidesplit._inputs.errors import MISSING, InputError
from pidesplit._inputs.fields import TIMES, checked, choice, increasing, number
from pidesplit.contracts._dates import SAME_TIME, Dates, dates_field, times_of


def _window(name: str, value: object) -> tuple[float, ...]:
    window = increasing(name, value, TIMES)
    if len(window) != 2:
        raise InputError(name, value, "must be [start, end]")
    return window


@attrs.frozen(kw_only=True)
class Barrier:
    """Hit when a monitored spot is at or beyond `lower` or `upper`, by diffusion or by a jump.

    A knock-out pays `rebate` at the hit; a knock-in pays it at maturity if never hit.
    `monitoring` is "continuous", a list of times, or a count of equally spaced dates that end at
    maturity. Outside `window` nothing is monitored.
    """

    lower: float | None = number(None, above=0)
    upper: float | None = number(None, above=0)
    knock: str = choice("out", "in", default="out")
    rebate: float = number(0.0, at_least=0)
    monitoring: Dates = dates_field("continuous")
    window: Sequence[float] | None = checked(_window, None)

    def __attrs_post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise InputError("lower", MISSING, "a barrier needs lower, upper or both")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError("lower", self.lower, f"must be less than upper, {self.upper:g}")

    @property
    def continuous(self) -> bool:
        return self.monitoring == "continuous"

    def span(self, maturity: float) -> tuple[float, float]:
        """The start and end of monitoring."""
        start, end = self.window or (0.0, maturity)
        return start, min(end, maturity)

    def dates(self, maturity: float) -> tuple[float, ...]:
        """The discrete monitoring dates inside the window; none if monitoring is continuous."""
        start, end = self.span(maturity)
        slack = SAME_TIME * maturity
        times = times_of(self.monitoring, maturity)
        return tuple(time for time in times if start - slack <= time <= end + slack)
