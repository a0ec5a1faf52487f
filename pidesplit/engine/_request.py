"""Everything that the caller asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import attrs

from pidesplit._solver import Solver
from pidesplit.contracts import Cash, Contract, Digital
from pidesplit.hooks import Offer
from pidesplit.model import Leg, Market, Model
from pidesplit.registry import Registry


@attrs.frozen(kw_only=True)
class Request:
    """`spots` starts with today's spot. The error at each, times its entry in `stakes`, is held to
    the tolerance."""

    model: Model
    contract: Contract
    market: Market
    solver: Solver
    spots: tuple[float, ...]
    stakes: tuple[float, ...] | float = 1.0
    policy: Callable[[Leg, Mapping[str, Offer], float], str | None] | None
    registry: Registry
    progress: Callable[[str, float], None] | None


def default_tolerance(contract: Contract, market: Market) -> float:
    if isinstance(contract, Digital | Cash):
        return 1e-4 * (contract.payout or (contract.barrier and contract.barrier.rebate) or 1.0)
    return 1e-5 * market.spot
