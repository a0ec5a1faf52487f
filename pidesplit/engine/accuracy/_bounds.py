"""The range that a price must lie in, whatever the model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pidesplit.contracts import Cash, Digital, Vanilla
from pidesplit.engine._request import Request, default_tolerance
from pidesplit.engine.accuracy._quotes import PRICE, Quotes
from pidesplit.engine.accuracy._today import Today
from pidesplit.engine.plan._periods import Period
from pidesplit.numerics import Array

# A price this many default tolerances outside its bounds is no price at all.
_WILD = 1e3


class PriceBounds:
    """No-arbitrage bounds at each of the request's spots."""

    def __init__(self, request: Request, periods: Sequence[Period]) -> None:
        contract, spots = request.contract, np.array(request.spots)
        self._slack = _WILD * default_tolerance(contract, request.market)
        self._lowest = Today(contract, spots, request.paid_today).floors()
        self._highest = np.full(spots.size, np.inf)
        if type(contract) not in (Vanilla, Digital, Cash):
            return
        self._lowest = np.maximum(self._lowest, 0.0)
        rates = [(each.rate * each.length, each.dividend * each.length) for each in periods]
        bond, share = np.exp(-np.cumsum([(0.0, 0.0), *rates], axis=0)).T
        rebate = contract.barrier.rebate if contract.barrier else 0.0
        if isinstance(contract, Digital | Cash):
            early = rebate or contract.exercise != "european"
            self._highest[:] = max(contract.payout, rebate) * (bond.max() if early else bond[-1])
        elif isinstance(contract, Vanilla):
            call = contract.option == "call"
            most = (spots + request.paid_today) * share.max() if call else 0 * spots
            self._highest = most + ((not call) * contract.strike + rebate) * bond.max()
            if contract.barrier is None and not request.market.cash_dividends:
                forward = spots * share[-1] - contract.strike * bond[-1]
                self._lowest = np.maximum(self._lowest, forward if call else -forward)

    def enforced(self, quotes: Quotes) -> Quotes:
        """A bound can only bring a price nearer the truth. But the solve was wrong by at least the
        move, whatever its ladder said, so the estimate grows by that much."""
        table, errors = quotes.table.copy(), quotes.errors.copy()
        table[PRICE] = np.clip(table[PRICE], self._lowest, self._highest)
        errors[PRICE] += np.abs(table[PRICE] - quotes.table[PRICE])
        return Quotes(table, errors)

    def far_outside(self, prices: Array) -> bool:
        return bool(np.maximum(self._lowest - prices, prices - self._highest).max() > self._slack)
