"""The schemes of Itkin and Carr's paper as written, for comparison. They run only when forced."""

from __future__ import annotations

from pidesplit import JumpStep, hookimpl
from pidesplit_paper._steps import AlphaInterpolation, Banded, FftEuler, Simpson, VgInterpolation

__all__ = ["Simpson"]


@hookimpl
def pidesplit_jump_steps() -> list[JumpStep]:
    return [Banded(), AlphaInterpolation(), VgInterpolation(), Simpson(), FftEuler()]
