"""Everything about a price's grids that stays the same as they are refined."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pidesplit.contracts import Vanilla
from pidesplit.engine._request import Request, allowed_errors, least_tolerance
from pidesplit.engine.grids._axes import Axes
from pidesplit.engine.grids._kinks import breaks_of
from pidesplit.engine.grids._time_axis import spans_of
from pidesplit.engine.grids._variance_axis import VarianceAxis
from pidesplit.engine.plan._distribution import Distribution, mean_variance
from pidesplit.engine.plan._domain import domain_of, leverage_over
from pidesplit.engine.plan._frame import Frame
from pidesplit.engine.plan._periods import Period
from pidesplit.engine.plan._spot_layout import SpotLayout
from pidesplit.model import Leg, VarianceFactor
from pidesplit.numerics import Accuracy, Array

# The shares of the tolerance for each end of the spot axis, and for all the quadratures.
_END_SHARE = 0.01
_QUADRATURE_SHARE = 0.03
# Up to this many jumps in a life, an explicit step is as accurate as an implicit one.
_MOST_EXPLICIT_JUMPS = 1.5
# A drift of this many deviations carries a kink across the grid before diffusion rounds it.
_SWIFT = 8.0
_STEEP = 0.7
_LAYER = 0.3
# What later dates leave in today's value is too faint, or too close together, to need cells.
_MOST_DATES = 64
# In sigma_v^2 T over the mean variance: up to where the error is regular from the coarsest grid on,
# and from where the variance spends most of its time near 0.
_TAME, _WILD = 4.0, 12.0


class Layout:
    """The frame, the domain and the kind of solution to expect, sized for a `tolerance`.

    Attributes:
        barriers: the (lower, upper) levels that a path can reach; None for the others.
        bounded: whether a barrier or exercise acts at all times.
        finest_detail: for each spot, the shortest length in log spot that the value varies on
            there, because of a jump in the payoff or at a barrier's date. Infinite with none.
        smooth: whether the error should be a regular series in the cell size.
        singular: whether the value is less than smooth at a continuous barrier.
        upwind: whether convection has nothing to smooth it, and so is taken to first order.
        fronted: whether a sharp front crosses the grid, so that the scheme must damp its wake.
        leaves_sawtooth: whether a boundary leaves a ripple, one cell long, that no diffusion removes.
        error: a bound on what the ends of the axes and the quadratures cost.
        magnification: what such an error in the price makes in it and in each Greek, at each spot.
            Its shape is (4, spots).
    """

    def __init__(self, request: Request, periods: Sequence[Period], tolerance: float) -> None:
        self._request, self._periods = request, periods
        contract, diffusion = request.contract, request.model.diffusion
        self._factors = diffusion.factors()
        leverage = leverage_over(request, periods, np.array(request.spots[:1]))
        self._distribution = distribution = Distribution(periods, self._factors, leverage)
        spread = distribution.spread
        core = min(1 / distribution.frequency(0.5), 2.8 / distribution.frequency(4), spread)
        self._width = 0.75 * max(core, 0.03 * spread)
        self._continuous = contract.barrier is not None and contract.barrier.continuous
        self.magnification = self._magnification()
        self._tolerance = tolerance = self._strictest(tolerance)

        domain = domain_of(request, periods, distribution, _END_SHARE * tolerance)
        # Each date of a barrier makes a new jump in the value, with only until the next to fade.
        renewals = max(len(contract.barrier.dates(contract.maturity)) if contract.barrier else 1, 1)
        self._top_frequency = distribution.frequency(20 * renewals)
        rough = not self._factors and self._top_frequency * spread > 30 * math.sqrt(renewals)
        drifts = [
            {name: self.drift_of(leg) for name, leg in period.legs.items() if rough}
            for period in periods
        ]
        travel = sum(
            period.length * (period.rate - period.dividend + sum(drift.values()))
            for period, drift in zip(periods, drifts, strict=True)
        )
        still = Frame(periods, drifts, moving=False)
        self.barriers = self._reachable_barriers(*domain.ends(request, periods, still))
        self._continuous &= any(self.barriers)
        self.bounded = self._continuous or contract.exercise == "american"
        self.frame = (
            Frame(periods, drifts, moving=True) if self._should_move(travel, rough) else still
        )
        ends = domain.ends(request, periods, self.frame)
        self.breaks = breaks_of(contract, *ends)
        self.finest_detail = self._finest_detail()
        self.features = SpotLayout(
            contract=contract,
            spots=request.spots,
            frame=self.frame,
            ends=ends,
            barriers=self.barriers,
            breaks=self.breaks,
            width=self._width,
            travel=travel,
            barrier_layer=self._barrier_layer() if self._continuous else math.inf,
            finest_detail=self.finest_detail,
        )

        legs = self._legs()
        undiffused = rough or not any(period.volatility for period in periods)
        self.singular = self._continuous and (undiffused or any(map(self.is_stiff, legs)))
        unsmoothed = rough and distribution.decay[-12:].min() < 6
        self.upwind = bool(unsmoothed and not self.frame.moving and travel)
        self.fronted = self.bounded and (rough or abs(travel) > _SWIFT * spread)
        plain = contract.barrier is None and contract.exercise == "european"
        even = diffusion.leverage is None and not request.market.cash_dividends
        tame = not rough and not self._wilder_than(_TAME)
        self.smooth = plain and even and tame and len(self.breaks) <= 1
        self.leaves_sawtooth = undiffused and not plain and bool(legs)
        self.error = domain.error + bool(legs) * _QUADRATURE_SHARE * tolerance

    def axes(self, spot: int, variance: int, time: int, exact: bool, coupled: bool) -> Axes:
        request, maturity = self._request, self._request.contract.maturity
        chance = self._tolerance / (self._tolerance + self._value_scale())
        deviations = min(max(math.sqrt(-2 * math.log(chance)), 4), 8)
        # A variance that keeps touching 0 leaves the payoff's kink unsmoothed for long.
        wild = self._wilder_than(_WILD)
        # A strong correlation then drags that kink across the variance axis, at a slant that
        # neither direction of an ADI step follows.
        steep = any(abs(factor.rho) > _STEEP for factor in wild)
        if steep and not exact:
            variance, time = variance + variance // len(self._factors), 2 * time
        graded = self.bounded or (bool(wild) and not steep)
        return Axes(
            spot=self.features.axis(spot, sharp=coupled),
            variances=tuple(
                VarianceAxis(factor, maturity, deviations, variance) for factor in self._factors
            ),
            spans=spans_of(request, self._periods, time, graded, exact),
            coupled=coupled,
        )

    def accuracy(self, leg: Leg) -> Accuracy:
        """The price's sensitivity to the leg's exponent, at each frequency."""
        contract, distribution = self._request.contract, self._distribution
        k = distribution.points.imag
        levels = [math.log(level) for level in self.barriers if level]
        weights = np.zeros_like(k)
        for found in self.breaks:
            size = abs(found.right - found.left) + abs(found.kink) * found.spot / np.hypot(k, 0.5)
            weights += size * np.exp(-distribution.decay / 2)
        if levels or contract.exercise != "european" or type(contract) is not Vanilla:
            # A boundary keeps feeding all frequencies, and each lives for 1 / |psi|.
            gaps = [abs(math.log(spot) - x) for spot in self._request.spots for x in levels]
            nearest = max(min([self._width, *gaps]), 0.01 * self._width)
            jumps = levels or any(found.left != found.right for found in self.breaks)
            reach = np.minimum(1, 1 / (k * nearest)) ** (1 if jumps else 2)
            reach *= np.minimum(1, k * distribution.spread)
            weights += self._value_scale() * reach / (1 + np.abs(distribution.psi))
        count = max(len(period.legs) for period in self._periods)
        exposure = contract.maturity * distribution.activity(leg) * math.log(k[1] / k[0]) / math.pi
        allowed = _QUADRATURE_SHARE * self._tolerance / count
        return Accuracy(distribution.points, weights * exposure / allowed)

    def is_stiff(self, leg: Leg) -> bool:
        """Whether the leg still gains activity at scales far below the distribution's."""
        coarse, fine = -leg.compensated(1j * np.array([1e2, 1e4]) / self._distribution.spread).real
        return bool(fine > 1.2 * coarse)

    def can_be_explicit(self, leg: Leg) -> bool:
        """Whether so few of the leg's jumps are due that a step can take them explicitly."""
        if not self.bounded or self.singular or any(self.frame.leg_drifts):
            return False
        distribution = self._distribution
        psi = leg.compensated(1j * np.array([1e2, 1e3, 1e4, 1e8]) / distribution.spread)
        expected = -psi.real.min() * distribution.maturity * distribution.activity(leg)
        return bool(expected <= _MOST_EXPLICIT_JUMPS)

    def drift_of(self, leg: Leg) -> float:
        """The leg's drift between its jumps: the limit at high frequency, or if that is far off
        or infinite, the drift at the finest scale that the value has."""
        distribution = self._distribution
        k = self._top_frequency * np.array([1, 1e8])
        finest, limit = (leg.compensated(1j * k).imag / k).tolist()
        near = abs(limit - finest) * distribution.maturity < 0.3 * distribution.spread
        return limit if near else finest

    def _barrier_layer(self) -> float:
        """Between its jumps the spot drifts, and that squeezes the value beside a barrier into a
        layer, as long as the diffusion over the drift. Infinite activity blurs it."""
        distribution = self._distribution
        if not distribution.diffusive_variance or any(map(self.is_stiff, self._legs())):
            return math.inf
        drift = sum(
            period.length * distribution.activity(leg) * self.drift_of(leg)
            for period in self._periods
            for leg in period.legs.values()
        )
        return _LAYER * distribution.diffusive_variance / abs(drift) if drift else math.inf

    def _legs(self) -> list[Leg]:
        return [leg for period in self._periods for leg in period.legs.values()]

    def _finest_detail(self) -> Array:
        contract, maturity = self._request.contract, self._request.contract.maturity
        jumps = [(found.spot, maturity) for found in self.breaks if found.left != found.right]
        dates = contract.barrier.dates(maturity)[:_MOST_DATES] if contract.barrier else ()
        jumps += [(level, date) for level in self.barriers if level for date in dates if date]
        if not jumps:
            return np.full(len(self._request.spots), np.inf)
        places = np.log([level * self.frame.growth(date) for level, date in jumps])
        gaps = np.log(self._request.spots)[:, None] + math.log(self.frame.growth(0)) - places
        blurs = self._distribution.blur(np.array(jumps)[:, 1])
        return np.hypot(gaps, blurs).min(axis=1)

    def _wilder_than(self, ratio: float) -> list[VarianceFactor]:
        maturity = self._request.contract.maturity
        return [
            factor
            for factor in self._factors
            if factor.sigma_v**2 * maturity > ratio * mean_variance(factor, maturity)
        ]

    def _magnification(self) -> Array:
        lengths = np.array(self._request.spots) * min(self._width, 1.0)
        pace = np.full(lengths.size, (self._distribution.spread / self._width) ** 2)
        return np.array([lengths**0, 1 / lengths, lengths**-2, pace / self._distribution.maturity])

    def _strictest(self, tolerance: float) -> float:
        """The error in the price that the Greeks' tolerances allow too."""
        request = self._request
        if request.solver.grid is None:
            allowed = allowed_errors(request)[1:] / self.magnification[1:]
            tolerance = min(tolerance, max(allowed.min(), least_tolerance(request)))
        return tolerance

    def _should_move(self, travel: float, rough: bool) -> bool:
        contract = self._request.contract
        if self._continuous:
            return False
        swept = abs(travel) > 4 * self._width
        if contract.exercise == "american":
            # A kink that drifts into the exercise region leaves a still boundary layer behind.
            outwards = type(contract) is Vanilla and (travel > 0) == (contract.option == "call")
            return swept and outwards
        if contract.barrier is not None:
            return swept or rough
        return swept or not self._request.model.diffusion.leverage

    def _reachable_barriers(self, low: float, high: float) -> tuple[float | None, float | None]:
        barrier = self._request.contract.barrier
        if barrier is None:
            return None, None
        lower, upper = barrier.lower, barrier.upper
        return (
            lower if lower and lower > low else None,
            upper if upper and upper < high else None,
        )

    def _value_scale(self) -> float:
        """About how much the value changes across the bulk of the distribution."""
        contract, spread = self._request.contract, min(self._distribution.spread, 0.5)
        if type(contract) is Vanilla and contract.barrier is None:
            return 3 * spread * contract.strike  # The same for a call and a put, as parity needs.
        spots = np.outer(self._request.spots, np.exp(np.array([-3, -1, 0, 1, 3]) * spread))
        sizes = [abs(found.right - found.left) for found in self.breaks]
        rebate = contract.barrier.rebate if contract.barrier else 0.0
        return max([np.abs(contract.value(spots)).max(), *sizes]) + rebate
