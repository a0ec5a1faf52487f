"""Shifting one named parameter of a request."""

from __future__ import annotations

import math
import re
from typing import Any

import attrs

from pidesplit._inputs.errors import InputError
from pidesplit._inputs.fields import hint
from pidesplit.engine._request import Request
from pidesplit.model import Heston, TermStructure
from pidesplit.model._parameters import parameters_of, with_parameters

_RELATIVE_STEP = 5e-3
# Parameters that pass through 0 take at least this step.
_LEAST_STEPS = {"rate": 5e-4, "dividend": 5e-4, "alpha": 2e-3, "y": 2e-3, "rho": 2e-3}


class Bump:
    """A parameter of the market, the diffusion or a jump entry. A term structure moves in parallel.

    "rho" is `market.rate`. "vega" is `diffusion.sigma`; under Heston it is by sqrt(v0), which is
    `scale` times the derivative by v0.
    """

    def __init__(self, request: Request, name: object) -> None:
        self._request = request
        model, market = request.model, request.market
        known = {"market.rate": market.rate, "market.dividend": market.dividend}
        known |= parameters_of(model)
        self.scale = 1.0
        path = re.sub(r"\.(\d+)\.", r"[\1].", str(name).strip().lower().removeprefix("model."))
        if path == "vega" and isinstance(model.diffusion, Heston):
            path, self.scale = "diffusion.v0", 2 * math.sqrt(model.diffusion.v0)
        path = {"vega": "diffusion.sigma", "rho": "market.rate"}.get(path, path)
        matches = [each for each in known if each == path or each.endswith(f".{path}")]
        if len(matches) != 1:
            has_vega = "diffusion.sigma" in known or isinstance(model.diffusion, Heston)
            options = f"{'vega, ' * has_vega}rho or one of {', '.join(matches or known)}"
            raise InputError("sensitivities", name, f"must be {options}{hint(path, known)}")
        self._path, self._value = matches[0], (value := known[matches[0]])
        size = min(map(abs, value.values)) if isinstance(value, TermStructure) else abs(value)
        least = _LEAST_STEPS.get(self._path.rpartition(".")[2].partition("_")[0], 0.0)
        self.step = max(_RELATIVE_STEP * size, least) or 1e-4

    def shifted(self, steps: int) -> Request | None:
        """The request with the parameter moved; None if that leaves its range."""
        value: Any = self._value
        shift = steps * self.step
        if isinstance(value, TermStructure):
            value = TermStructure(value.times, [each + shift for each in value.values])
        else:
            value += shift
        owner, _, rest = self._path.partition(".")
        try:
            if owner == "market":
                return attrs.evolve(
                    self._request, market=attrs.evolve(self._request.market, **{rest: value})
                )
            return attrs.evolve(
                self._request, model=with_parameters(self._request.model, {self._path: value})
            )
        except InputError:
            return None
