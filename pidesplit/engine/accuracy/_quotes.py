"""Tables of prices and Greeks, with a column for each spot."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pidesplit.numerics import Array

# The rows. MARGIN is how far the spot lies outside an American's exercise region. The derivative
# by each factor's starting state follows it.
PRICE, DELTA, GAMMA, THETA, MARGIN, VARIANCES = range(6)
FIGURES = "price", "delta", "gamma", "theta"
# Slopes on the two sides of a spot that differ by more than this share show a break there.
_BREAK = 0.01
_SIDES = np.array([[-1.0], [0.0], [1.0]])


class Quotes(NamedTuple):
    """A `table`, and a bound on the error of each entry."""

    table: Array
    errors: Array

    @classmethod
    def exact(cls, table: Array) -> Quotes:
        """For a table that has no estimate."""
        return cls(table, np.zeros(table.shape))

    def replaced(
        self, other: Quotes, chosen: NDArray[np.bool_], unsure: NDArray[np.bool_] | None = None
    ) -> Quotes:
        """`other` where it is `chosen`. The figures jump between the two, so where the choice is
        `unsure` the errors cover both."""
        errors = np.where(chosen, other.errors, self.errors)
        if unsure is not None and unsure.any():
            both = np.maximum(self.errors, other.errors) + np.abs(self.table - other.table)
            errors = np.where(unsure, both, errors)
        return Quotes(np.where(chosen, other.table, self.table), errors)


def payoff_quotes(payoff: Callable[[Array], Array], spots: Array, rows: int) -> Quotes:
    """Of an amount paid now. At a break the Greeks are those of its gentler side, and delta's
    error reaches the other."""
    step = np.exp2(np.floor(np.log2(1e-4 * spots)))
    below, paid, above = payoff(spots + _SIDES * step)
    left, right = (paid - below) / step, (above - paid) / step
    is_left = abs(left) < abs(right)
    gentler, change = np.where(is_left, left, right), right - left
    broken = abs(change) > _BREAK * abs(gentler)
    bend = np.where(broken | (abs(change) <= 1e-10 * abs(gentler)), 0.0, change)
    table, errors = np.zeros((2, rows, spots.size))
    table[:THETA] = paid, gentler + np.where(is_left, bend, -bend) / 2, bend / step
    errors[DELTA] = broken * abs(change)
    return Quotes(table, errors)
