"""What a book gives for one contract."""

from __future__ import annotations

from collections.abc import Mapping

import attrs


@attrs.frozen(kw_only=True)
class Valuation:
    """The figures for one unit of a contract, as in a `Result`.

    `error` says why there is no price, or why the price missed its tolerance.
    """

    price: float | None = None
    delta: float | None = None
    gamma: float | None = None
    theta: float | None = None
    error_estimate: float | None = None
    greek_errors: Mapping[str, float] | None = None
    implied_volatility: float | None = None
    sensitivities: Mapping[str, float] = attrs.field(factory=dict)
    error: str | None = None
