"""The first stage of a fit: the model's parameters, by least squares in the volatility."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from pidesplit._inputs.errors import InputError, PluginError, SolverError
from pidesplit.calibration._free import FreeParameters
from pidesplit.calibration._pricers import VOLATILITY_TOLERANCE, Checked, Pricer, Problem
from pidesplit.calibration._quotes import Real
from pidesplit.model import Model

_MOST_ROUNDS, _MOST_EVALUATIONS = 5, 300
_UNFINISHED = "the search did not settle: start nearer, or free fewer parameters"
_BUMP = 1e-5
# A parameter at 0 still has about this size.
_LEAST_SIZE = 1e-2
# Quotes are taken to be no better than this, when asking what they determine.
_LEAST_NOISE = 1e-4


class ParameterFit(NamedTuple):
    """`errors` are standard errors, and `failure` says why the search did not finish."""

    values: Real
    errors: Real
    at_bounds: list[str]
    undetermined: list[str]
    checked: Checked
    failure: str | None


def fit_parameters(
    model: Model, free: FreeParameters, pricer: Pricer, problem: Problem
) -> ParameterFit:
    """The search runs on quick prices. Each later round adds to them what they missed of the true
    ones where the last round ended, until the two agree."""
    search, values = _Search(model, free, pricer, problem), free.start
    pricer.adapt(fitted := free.applied(model, values))
    pricer.quick(fitted)  # A fault at the start is the user's to hear of.
    for _ in range(_MOST_ROUNDS):
        found = least_squares(
            search.misses,
            values,
            search.slopes,
            (free.lows, free.highs),
            x_scale="jac",
            ftol=1e-7,
            xtol=1e-8,
            gtol=1e-13,
            max_nfev=_MOST_EVALUATIONS,
        )
        values = found.x
        checked = pricer.true(fitted := free.applied(model, values))
        gap = np.abs(pricer.misses(checked.time_values) - found.fun).max()
        if gap < max(VOLATILITY_TOLERANCE / 2, 0.03 * _rms(found.fun)):
            break
        search.offsets = checked.time_values - pricer.quick(fitted)

    sizes = np.maximum(np.abs(values), _LEAST_SIZE)
    room = np.minimum(values - free.lows, free.highs - values)
    # The search stays strictly inside its bounds, so it only nears one that holds it back.
    pushes = np.where(values - free.lows < free.highs - values, 1, -1) * found.grad > 0
    bound = (room < 1e-6 * sizes) | (
        pushes & (room < 1e-2 * np.minimum(sizes, free.highs - free.lows))
    )
    errors = np.full(values.size, np.nan)
    errors[~bound] = _standard_errors((found.jac * sizes)[:, ~bound], found.fun) * sizes[~bound]
    vague = errors > np.maximum(sizes, np.minimum(np.abs(free.start), 0.3))
    names, unfinished = np.array(free.names), not found.status and not search.has_stalled()
    return ParameterFit(
        values=values,
        errors=errors,
        at_bounds=names[bound].tolist(),
        undetermined=names[vague].tolist(),
        checked=checked,
        failure=_UNFINISHED if unfinished else None,
    )


class _Search:
    """Until it has `offsets`, the quick method is sized afresh at each point."""

    def __init__(
        self, model: Model, free: FreeParameters, pricer: Pricer, problem: Problem
    ) -> None:
        self._model, self._free, self._pricer, self._problem = model, free, pricer, problem
        self.offsets: Real | None = None
        self._last: tuple[Real, Real] | None = None
        self._history: list[float] = []

    def misses(self, values: Real) -> Real:
        self._last = values.copy(), self._at(values, adapt=self.offsets is None)
        return self._last[1]

    def slopes(self, values: Real) -> Real:
        if self._last is None or not np.array_equal(self._last[0], values):
            self.misses(values)
        assert self._last is not None
        base = self._last[1]
        self._history.append(_rms(base))
        label = f"parameters, step {len(self._history)}: error {1e4 * _rms(base):.1f} bp"
        self._problem.progress(label, len(self._history) / (len(self._history) + 10))
        slopes = np.zeros((base.size, values.size))
        for i, size in enumerate(_BUMP * np.maximum(np.abs(values), _LEAST_SIZE)):
            for step in (size, -size) if values[i] + size < self._free.highs[i] else (-size,):
                moved = self._at(values + step * (np.arange(values.size) == i), adapt=False)
                if np.isfinite(moved).all():
                    slopes[:, i] = (moved - base) / step
                    break
        return slopes

    def has_stalled(self) -> bool:
        """Whether its last steps gained nothing that matters, as along a flat valley."""
        return self._history[-20:][0] - self._history[-1] < VOLATILITY_TOLERANCE / 5

    def _at(self, values: Real, adapt: bool) -> Real:
        try:
            model = self._free.applied(self._model, values)
            if adapt:
                self._pricer.adapt(model)
            with np.errstate(all="ignore"):
                prices = self._pricer.quick(model)
                return self._pricer.misses(
                    prices if self.offsets is None else prices + self.offsets
                )
        except (InputError, PluginError, SolverError):  # The search steps back from NaN.
            return np.full(self._problem.quotes.volatilities.size, np.nan)


def _rms(values: Real) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _standard_errors(slopes: Real, misses: Real) -> Real:
    noise = max(_rms(misses), _LEAST_NOISE)
    sizes, directions = np.linalg.eigh(slopes.T @ slopes)
    return noise * np.sqrt(directions**2 @ (1 / sizes.clip(1e-20)))
