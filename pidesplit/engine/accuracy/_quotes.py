"""Tables of prices and Greeks, with a column for each spot."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pidesplit.numerics import Array

# The rows. MARGIN is how far the spot lies outside an American's exercise region. The derivative
# by each starting variance follows it.
PRICE, DELTA, GAMMA, THETA, MARGIN, VARIANCES = range(6)
FIGURES = "price", "delta", "gamma", "theta"


class Quotes(NamedTuple):
    """A `table`, and a bound on the error of each entry."""

    table: Array
    errors: Array

    @classmethod
    def exact(cls, table: Array) -> Quotes:
        """For a table that has no estimate."""
        return cls(table, np.zeros_like(table))

    def or_exercised(
        self, paid: Array, exercised: NDArray[np.bool_], unsure: NDArray[np.bool_]
    ) -> Quotes:
        """The table `paid` where `exercised`. The Greeks jump between the two, so where the choice
        is `unsure` their errors cover both."""
        gap = np.abs(self.table - paid)
        gap[PRICE] = 0.0
        errors = np.where(unsure, self.errors + gap, np.where(exercised, 0.0, self.errors))
        return Quotes(np.where(exercised, paid, self.table), errors)
