"""What a book gives for one contract."""

from __future__ import annotations

from collections.abc import Mapping

import attrs


@attrs.frozen(kw_only=True)
class Valuation:
    """The figures for one unit of a contract.

    Attributes:
        price, delta, gamma, theta, error_estimate, greek_errors, sensitivities: as in a `Result`.
        implied_volatility: Black-Scholes, as a decimal, for a vanilla with no barrier.
        error: why there is no price, or why the price missed its tolerance.

    Example:
        >>> round(ps.book.price_many([job])[0].implied_volatility, 4)
        0.2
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
