"""How far the log spot goes, from its law at maturity blurred over a few cells of a coarse grid."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

from pidesplit.reference._timeline import Period
from pidesplit.reference._transform import Transform

POINTS = 256
# A Gaussian of this many cells is 1e-14 at the highest mode, so the blurred law has no ripples.
BLUR_CELLS = 2.6
FIRST_WIDTH, NARROWEST, WIDEST = 32.0, 0.01, 2000.0
ROUNDING = 1e-13


def reach(periods: Sequence[Period], chance: float) -> tuple[float, float, float]:
    """Distances below and above today's log spot, and the chance of ending beyond them.

    The grid starts wide, because on a narrow one a rare and distant jump wraps round unseen. It
    widens while its ends hold any of the law, and then narrows for a sharper view.
    """
    transform, width = Transform(periods), FIRST_WIDTH
    below, above, lost = _tails(transform, width, chance)
    while max(below, above) > 0.4 * width and width < WIDEST:
        width *= 3
        below, above, lost = _tails(transform, width, chance)
    while max(below, above) < 0.25 * width and width > NARROWEST:
        width = 2.5 * max(below, above)
        below, above, lost = _tails(transform, width, chance)
    carries = [(period.rate - period.dividend) * period.length for period in periods]
    below += sum(max(-carry, 0) for carry in carries)
    above += sum(max(carry, 0) for carry in carries)
    return below, above, lost


def _tails(transform: Transform, width: float, chance: float) -> tuple[float, float, float]:
    """The same about the forward, on a periodic grid of this width."""
    modes, half = np.arange(POINTS // 2 + 1, dtype=np.float64), POINTS // 2
    blur = np.exp(-((2 * np.pi * BLUR_CELLS * modes / POINTS) ** 2) / 2)
    law = transform.characteristic(2 * np.pi / width * modes, blur, chance)
    mass = fft.fftshift(fft.irfft(law.conj()))
    distances, lost = [], ROUNDING
    for inward in mass[:half], mass[:half:-1]:
        tail = np.maximum.accumulate(np.abs(inward.cumsum()))
        cells = max(int(np.searchsorted(tail, chance)) - 1, 0)
        # Even a law that ends wholly on one side starts in the middle.
        distances.append(max(half - cells, 8) * width / POINTS)
        lost += float(tail[cells])
    return distances[0], distances[1], lost
