"""Normal inverse Gaussian and Meixner jumps for pidesplit."""

from __future__ import annotations

from pidesplit import JumpStep, Leg, hookimpl
from pidesplit_nig._legs import NIG, Meixner
from pidesplit_nig._step import NigSweeps

__all__ = ["NIG", "Meixner"]


@hookimpl
def pidesplit_leg_types() -> list[type[Leg]]:
    return [NIG, Meixner]


@hookimpl
def pidesplit_jump_steps() -> list[JumpStep]:
    return [NigSweeps()]
