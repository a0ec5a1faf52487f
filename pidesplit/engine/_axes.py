"""The axes of a grid, in a form that can be refined."""

from __future__ import annotations

import math

import attrs

from pidesplit._solver import Grid
from pidesplit.engine._spot_axis import SpotAxis
from pidesplit.engine._time_mesh import Span
from pidesplit.engine._variance_axis import VarianceAxis

# About 2 GB for a European.
MOST_NODES = 40_000_000


@attrs.frozen(kw_only=True, eq=False)
class Axes:
    """A unit grid. A solve takes a whole multiple of it, and `scales` further multiply the spot,
    variance and time axes. If `coupled`, the legs are solved together with the spot direction."""

    spot: SpotAxis
    variances: tuple[VarianceAxis, ...]
    spans: tuple[Span, ...]
    coupled: bool
    scales: tuple[int, int, int] = (1, 1, 1)

    def scaled(self, spot: int, variance: int, time: int) -> Axes:
        return attrs.evolve(self, scales=(spot, variance, time))

    def grid(self, multiple: int) -> Grid:
        spot, variance, time = (scale * multiple for scale in self.scales)
        return Grid(
            spot=self.spot.unit * spot,
            variance=self.variances[0].unit * variance if self.variances else None,
            time=sum(span.steps for span in self.spans) * time,
        )

    def nodes(self, multiple: int) -> int:
        return nodes_of(self.grid(multiple), len(self.variances))

    def work(self, multiple: int) -> int:
        grid = self.grid(multiple)
        return nodes_of(grid, len(self.variances)) * grid.time


def nodes_of(grid: Grid, factors: int) -> int:
    return math.prod([grid.spot + 1, *[(grid.variance or 0) + 1] * factors])
