"""Where the spot axis ends, and where it needs small cells."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from pidesplit._inputs.errors import InputError
from pidesplit.contracts import Contract
from pidesplit.engine.grids._kinks import Break
from pidesplit.engine.grids._spot_axis import Cluster, EvenAxis, SpotAxis
from pidesplit.engine.plan._frame import Frame
from pidesplit.numerics import Array

_MOST_BREAK_CLUSTERS = 6
_BARRIER_WEIGHT = 0.7
_SPOT_WEIGHT = 0.5
_THINNEST_LAYER = 0.02
_MOST_DETAIL_CLUSTERS = 4
_DETAIL_WEIGHT = 0.5


@attrs.frozen(kw_only=True, eq=False)
class SpotLayout:
    """The places that shape the spot axis.

    Attributes:
        ends: how far the paths reach, in the frame.
        barriers: the (lower, upper) levels that a path can reach; None for the others.
        width: the length in log spot over which the value bends near a strike.
        travel: the log drift over the life.
        barrier_layer: the length over which the jumps' drift bends the value beside a barrier.
        finest_detail: the length in log spot that must be resolved at each spot.
    """

    contract: Contract
    spots: Sequence[float]
    frame: Frame
    ends: tuple[float, float]
    barriers: tuple[float | None, float | None]
    breaks: Sequence[Break]
    width: float
    travel: float
    barrier_layer: float
    finest_detail: Array

    def axis(self, unit: int, sharp: bool) -> SpotAxis:
        """With `sharp`, cells shrink quadratically towards continuous barriers."""
        contract, frame, width = self.contract, self.frame, self.width
        low, high = self._bounds()
        lower, upper = self.barriers
        levels = [level for level in self.barriers if level]
        if lower and upper:
            width = min(width, math.log(upper / lower) / 2)
        # Convection against a still boundary squeezes the solution into a layer.
        layer = width * max(min(1, 2 * width / max(abs(self.travel), 1e-300)), _THINNEST_LAYER)

        strikes = self._strikes(low, high)
        still = contract.exercise == "american" and not frame.moving
        clusters = [
            Cluster(math.log(at), layer if still else width, 1 / len(strikes)) for at in strikes
        ]
        for level in levels:
            assert contract.barrier is not None
            if contract.barrier.continuous:
                thinnest = min(layer, max(self.barrier_layer, _THINNEST_LAYER * width))
                clusters.append(Cluster(math.log(level), 0.7 * thinnest, _BARRIER_WEIGHT, sharp))
            else:
                between_dates = width / math.sqrt(len(contract.barrier.dates(contract.maturity)))
                sweep = math.log(frame.growth(0)) / 2
                spread = max(between_dates, abs(sweep))
                clusters.append(Cluster(math.log(level) + sweep, spread, _BARRIER_WEIGHT))

        places = np.log(np.clip(np.array(self.spots) * frame.growth(0), low, high))
        centre = float(places.min() + places.max()) / 2
        nearest = min((abs(cluster.centre - centre) for cluster in clusters), default=0.0)
        travel = 0.0 if frame.moving else abs(self.travel)
        spread = max(2 * width, nearest, travel, float(np.ptp(places))) / 2
        clusters.append(Cluster(centre, spread, _SPOT_WEIGHT))
        finest = np.argsort(self.finest_detail)[:_MOST_DETAIL_CLUSTERS]
        finest = finest[self.finest_detail[finest] < spread / 2]
        clusters += [
            Cluster(places[i], self.finest_detail[i], _DETAIL_WEIGHT / finest.size) for i in finest
        ]
        return SpotAxis(low, high, clusters, [] if frame.moving else levels, strikes, unit)

    def even_axis(self, unit: int) -> EvenAxis:
        """Equal cells in log spot, for a step that needs them."""
        low, high = self._bounds()
        barrier = self.contract.barrier
        levels = [level for level in self.barriers if level and barrier and barrier.continuous]
        if any(low < level < high for level in levels):
            rule = "a step that needs a uniform grid takes no continuous knock-in or window"
            raise InputError("contract.barrier", barrier, rule)
        return EvenAxis(low, high, [] if levels else self._strikes(low, high), unit)

    def _strikes(self, low: float, high: float) -> list[float]:
        strikes = [found.spot for found in self.breaks if low < found.spot < high]
        strikes.sort(key=lambda strike: abs(math.log(strike / self.spots[0])))
        return strikes[:_MOST_BREAK_CLUSTERS]

    def _bounds(self) -> tuple[float, float]:
        """The ends, with room around each barrier; but a knock-out that is always on is an end."""
        low, high = self.ends
        barrier, maturity = self.contract.barrier, self.contract.maturity
        if barrier is None or self.frame.moving:
            return low, high
        room = math.exp(3 * self.width)
        for level in filter(None, self.barriers):
            low, high = min(low, level / room), max(high, level * room)
        if (
            barrier.continuous
            and barrier.knock == "out"
            and barrier.span(maturity) == (0, maturity)
        ):
            return self.barriers[0] or low, self.barriers[1] or high
        return low, high
