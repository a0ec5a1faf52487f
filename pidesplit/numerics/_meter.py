"""Counting a price's work, and stopping it at a limit."""

from __future__ import annotations

import math
import time

# A unit of work is one node through one 3-D time step with jumps. Costs are written in nominal
# nanoseconds, this many to a unit. They are constants, so that a job stops at the same place on
# every machine.
NANOSECONDS_A_UNIT = 40.0


class Exhausted(Exception):
    """The solve in hand passed the limit that `field` of the solver sets."""

    def __init__(self, field: str) -> None:
        super().__init__(field)
        self.field = field


class Meter:
    """`spent` is the work so far. `deadline` is on the clock of `time.perf_counter`."""

    def __init__(self) -> None:
        self.spent = 0.0
        self.limit = self.deadline = math.inf

    def spend(self, work: float) -> None:
        self.reach(self.spent + work)

    def reach(self, least: float) -> None:
        """Count what is missing from a total of `least`."""
        if self.spent < least:
            self.spent = least
        if self.spent > self.limit:
            raise Exhausted("max_work")
        if self.deadline < math.inf and time.perf_counter() > self.deadline:
            raise Exhausted("max_seconds")
