"""The base class of every jump model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pidesplit._inputs.errors import lacks
from pidesplit._inputs.fields import choice, text
from pidesplit.model._term import frozen_at, knots_of


@attrs.frozen(kw_only=True)
class Leg:
    """A Levy process added to the log spot, always compensated so that the forward is kept.

    A subclass sets `type`, declares its fields with `parameter`, and gives `exponent` and
    `strip`; or it gives `parts`, if it is a sum of other legs. These three and `validate` are
    called only on copies frozen at one time, in which every parameter is a float. `examples` holds
    sets of fields for the conformance kit to try.

    `clock` names the variance factor V that drives the leg, if any. `activity` says whether the
    leg runs at rate sqrt(V) or V. `step` forces a jump step by name.
    """

    type: ClassVar[str]
    examples: ClassVar[Sequence[Mapping[str, Any]]] = ()

    clock: str | None = text(None)
    activity: str = choice("sqrt", "linear", default="sqrt")
    step: str = text("auto")

    def __attrs_post_init__(self) -> None:
        frozen = self.at(math.inf)
        if frozen is self:
            self.validate()
        elif type(self).validate is not Leg.validate:
            for time in self.knots():
                self.at(time)  # Each frozen copy validates itself.

    def validate(self) -> None:
        """Raise `InputError` if the parameters break a rule that ties several together."""

    def exponent(self, z: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """log E exp(z X_1) for complex z with real part in the strip, up to a term linear in z."""
        return sum((part.exponent(z) for part in self._own_parts("exponent")), np.zeros_like(z))

    def strip(self) -> tuple[float, float]:
        """The open range of Re z where the exponent is finite. It must contain [0, 1]."""
        lows, highs = zip(*(part.strip() for part in self._own_parts("strip")), strict=True)
        return max(lows), min(highs)

    def parts(self) -> Mapping[str, Leg]:
        """The legs that this one is the sum of, by label. Each gets its own jump step."""
        return {"": self}

    def compensated(self, z: ArrayLike) -> NDArray[np.complex128]:
        """psi(z), the exponent less the linear term that makes psi(0) = psi(1) = 0."""
        points = np.asarray(z, dtype=np.complex128)
        values = np.asarray(self.exponent(np.append(points, 1.0)), dtype=np.complex128)
        return values[:-1].reshape(points.shape) - points * values[-1]

    def knots(self) -> set[float]:
        """The times at which a parameter changes."""
        return knots_of(self)

    def at(self, time: float) -> Self:
        """The leg with each term structure replaced by its value at `time`."""
        return frozen_at(self, time)

    def _own_parts(self, method: str) -> list[Leg]:
        parts = list(self.parts().values())
        if any(part is self for part in parts):
            raise NotImplementedError(str(lacks(self, method)) + ", or `parts`")
        return parts
