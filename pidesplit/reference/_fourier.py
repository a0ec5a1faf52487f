"""European prices by Fourier inversion."""

from __future__ import annotations

import math
import warnings

import attrs
import numpy as np

from pidesplit._inputs.errors import AccuracyWarning, InputError
from pidesplit._inputs.fields import Bounds
from pidesplit.contracts import Cash, Contract, Digital, Vanilla
from pidesplit.model import Market, Model
from pidesplit.reference._affine import Complex
from pidesplit.reference._inversion import Inversion, invert
from pidesplit.reference._timeline import periods_until
from pidesplit.reference._transform import Transform

DEFAULT_RELATIVE_TOLERANCE = 1e-9


@attrs.frozen(kw_only=True)
class FourierPrice:
    """`error_estimate` is absolute and is for the price. A Greek that does not exist is NaN."""

    price: float
    delta: float
    gamma: float
    error_estimate: float


def fourier_price(
    model: Model, contract: Contract, market: Market, *, tolerance: float | None = None
) -> FourierPrice:
    """The price, delta and gamma of a European `Vanilla`, `Digital` or `Cash` with no barrier.

    With X = log(S_T / forward), M(z) = E exp(z X), k = log(strike / forward) and z = 1/2 + iu,

        P(X > k)             = (1/pi) Re integral over u > 0 of M(z) exp(-z k) / z,
        E min(exp(X - k), 1) = (1/pi) Re integral over u > 0 of M(z) exp(-z k) / (z (1 - z)).

    `tolerance` is the absolute error allowed in the price: by default 1e-9 of the spot, or of the
    payout. An `AccuracyWarning` says when the error estimate is above it.
    """
    _require_plain_european(model, contract, market)
    if tolerance is not None:
        tolerance = Bounds(above=0).check("tolerance", tolerance)
    periods = periods_until(contract.maturity, model, market)
    discount = math.exp(-sum(period.rate * period.length for period in periods))
    carry = math.exp(-sum(period.dividend * period.length for period in periods))
    if isinstance(contract, Cash):
        return FourierPrice(price=discount * contract.payout, delta=0, gamma=0, error_estimate=0)
    assert isinstance(contract, Vanilla | Digital)

    spot, is_call = market.spot, contract.option == "call"
    log_strike = math.log(contract.strike * discount / (spot * carry))
    if isinstance(contract, Vanilla):
        size, cash = spot, discount * contract.strike
        # A call is the share, and a put the strike, less min(S_T, strike).
        shares, bond, weight = (carry, 0.0, -cash) if is_call else (0.0, cash, -cash)
    else:
        size, cash = contract.payout, discount * contract.payout
        shares, bond, weight = (0.0, 0.0, cash) if is_call else (0.0, cash, -cash)
    if cash == 0:
        return FourierPrice(price=0.0, delta=0.0, gamma=0.0, error_estimate=0.0)
    tolerance = tolerance or DEFAULT_RELATIVE_TOLERANCE * size

    result = _expectation(Transform(model, periods), contract, log_strike, tolerance / cash)
    value, slope, curvature = (weight * result.values).tolist()
    error = cash * result.error + 4 * math.ulp(max(cash, shares * spot))
    if not error <= tolerance:
        message = f"the Fourier price's error estimate, {error:.2g}, is above {tolerance:.2g}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return FourierPrice(
        price=max(shares * spot + bond + value, 0.0),
        delta=shares + slope / spot,
        gamma=curvature / spot**2,
        error_estimate=error,
    )


def _expectation(
    transform: Transform, contract: Vanilla | Digital, log_strike: float, tolerance: float
) -> Inversion:
    """E min(exp(X - k), 1) or P(X > k), then S d/dS and S^2 d2/dS2 of it."""
    is_vanilla = isinstance(contract, Vanilla)
    # By Jensen's inequality E sqrt(S_T / forward) is 1 only if nothing is random.
    if transform.has_closed_form and transform(np.zeros(1), tolerance)[0][0] == 1:
        below = math.exp(-log_strike) if log_strike > 0 else 0.0
        above = log_strike < 0 or (log_strike == 0 and contract.option == "call")
        values = np.array([below or 1.0, below, 0.0] if is_vanilla else [float(above), 0.0, 0.0])
        if log_strike == 0:
            values[1:] = np.nan
        return Inversion(values=values, error=0.0)

    def kernels(z: Complex) -> Complex:
        payoff = 1 / (z * (1 - z)) if is_vanilla else 1 / z
        return np.array([payoff, payoff * z, payoff * z * (z - 1)])

    return invert(transform, kernels, log_strike, tolerance)


def _require_plain_european(model: Model, contract: Contract, market: Market) -> None:
    remedy = "for a Fourier price; monte_carlo_price takes it"
    if contract.exercise != "european":
        rule = "must be european for a Fourier price"
        raise InputError("contract.exercise", contract.exercise, rule)
    if not isinstance(contract, Vanilla | Digital | Cash):
        name = getattr(contract, "type", type(contract).__name__)
        raise InputError("contract.type", name, f"must be vanilla, digital or cash {remedy}")
    if contract.barrier is not None:
        raise InputError("contract.barrier", contract.barrier, f"must be absent {remedy}")
    leverage = model.diffusion.leverage
    if leverage is not None:
        raise InputError("model.diffusion.leverage", leverage, f"must be absent {remedy}")
    if any(paid.amount > 0 and paid.time <= contract.maturity for paid in market.cash_dividends):
        rule = f"must have none due by maturity {remedy}"
        raise InputError("market.cash_dividends", market.cash_dividends, rule)
