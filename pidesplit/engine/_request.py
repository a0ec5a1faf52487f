"""Everything that the caller asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from pidesplit._solver import GreekTolerances, Solver
from pidesplit.contracts import Cash, Contract, Digital
from pidesplit.hooks import Offer
from pidesplit.model import Leg, Market, Model
from pidesplit.registry import Registry


@attrs.frozen(kw_only=True)
class Request:
    """`spots` starts with today's spot. The errors of the price and each Greek at each spot, times
    `stakes` of shape (4, spots), are held to their tolerances. Once today's dividends are taken off
    the spots, `paid_today` is their sum."""

    model: Model
    contract: Contract
    market: Market
    solver: Solver
    spots: tuple[float, ...]
    stakes: Sequence[Sequence[float]] | float = 1.0
    paid_today: float = 0.0
    policy: Callable[[Leg, Mapping[str, Offer], float], str | None] | None
    registry: Registry
    progress: Callable[[str, float], None] | None


def default_tolerance(contract: Contract, market: Market) -> float:
    if isinstance(contract, Digital | Cash):
        return 1e-4 * (contract.payout or (contract.barrier and contract.barrier.rebate) or 1.0)
    return 1e-5 * market.spot


def price_tolerance(request: Request) -> float:
    return request.solver.tolerance or default_tolerance(request.contract, request.market)


def least_tolerance(request: Request) -> float:
    """Digits beyond this are lost to rounding, and sizing a grid for them would only cost time."""
    return 1e-5 * default_tolerance(request.contract, request.market)


def allowed_errors(request: Request) -> NDArray[np.float64]:
    """For the price and each Greek at each spot, shape (4, spots); infinite with no limit."""
    greeks = attrs.astuple(request.solver.greek_tolerances or GreekTolerances())
    tolerances = np.array([price_tolerance(request), *(each or np.inf for each in greeks)])
    with np.errstate(divide="ignore"):
        return tolerances[:, None] / (np.ones(len(request.spots)) * request.stakes)
