"""Shifting one named parameter of a request."""

from __future__ import annotations

import math
import re
from typing import Any

import attrs

from pidesplit._inputs.errors import InputError
from pidesplit._inputs.fields import hint
from pidesplit.engine._request import Request
from pidesplit.model import Heston, Model, TermStructure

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
        model = request.model
        self._owners: dict[str, Any] = {"market": request.market, "diffusion": model.diffusion}
        self._owners |= {f"jumps[{i}]": leg for i, leg in enumerate(model.jumps)}
        known = [
            f"{owner}.{field}"
            for owner, spec in self._owners.items()
            for field, value in attrs.asdict(spec, recurse=False).items()
            if isinstance(value, float | TermStructure) and field != "spot"
        ]
        self.scale = 1.0
        path = re.sub(r"\.(\d+)\.", r"[\1].", str(name).strip().lower().removeprefix("model."))
        if path == "vega" and isinstance(model.diffusion, Heston):
            path, self.scale = "diffusion.v0", 2 * math.sqrt(model.diffusion.v0)
        path = {"vega": "diffusion.sigma", "rho": "market.rate"}.get(path, path)
        matches = [each for each in known if each == path or each.endswith(f".{path}")]
        if len(matches) != 1:
            rule = f"must be vega, rho or one of {', '.join(matches or known)}{hint(path, known)}"
            raise InputError("sensitivities", name, rule)
        self._owner, _, self._field = matches[0].rpartition(".")
        value = getattr(self._owners[self._owner], self._field)
        size = min(map(abs, value.values)) if isinstance(value, TermStructure) else abs(value)
        least = _LEAST_STEPS.get(self._field.partition("_")[0], 0.0)
        self.step = max(_RELATIVE_STEP * size, least) or 1e-4

    def shifted(self, steps: int) -> Request | None:
        """The request with the parameter moved; None if that leaves its range."""
        spec = self._owners[self._owner]
        value, shift = getattr(spec, self._field), steps * self.step
        if isinstance(value, TermStructure):
            value = TermStructure(value.times, [each + shift for each in value.values])
        else:
            value += shift
        try:
            owners = self._owners | {self._owner: attrs.evolve(spec, **{self._field: value})}
        except InputError:
            return None
        market, diffusion, *jumps = owners.values()
        return attrs.evolve(self._request, market=market, model=Model(diffusion, jumps))
