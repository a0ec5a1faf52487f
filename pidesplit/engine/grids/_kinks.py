"""Kinks and jumps: finding them in a payoff, and putting them on a grid to second order."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pidesplit.contracts import Cash, Contract, Digital, Vanilla
from pidesplit.numerics import Array

_SCAN_POINTS = 2**14
_MOST_BREAKS = 64


class Break(NamedTuple):
    """At `spot` the payoff goes from `left` to `right`, and its slope rises by `kink`."""

    spot: float
    left: float
    right: float
    kink: float


def breaks_of(contract: Contract, low: float, high: float) -> tuple[Break, ...]:
    """The payoff's breaks. Those of an unknown payoff are sought from `low` to `high`."""
    if type(contract) is Vanilla:
        return (Break(contract.strike, 0.0, 0.0, 1.0),)
    if type(contract) is Digital:
        paid = contract.payout
        sides = (0.0, paid) if contract.option == "call" else (paid, 0.0)
        return (Break(contract.strike, *sides, 0.0),)
    if type(contract) is Cash:
        return ()
    spots = np.geomspace(low, high, _SCAN_POINTS)
    bends = _bends(contract, spots)
    here = bends[3:-3]
    peaks = (here > bends[2:-4]) & (here >= bends[4:-2])
    peaks &= here > 4 * np.minimum(bends[:-6], bends[6:]) + 1e-12 * np.abs(
        contract.value(spots[4:-4])
    )
    found = sorted(np.flatnonzero(peaks) + 4, key=lambda i: -bends[i - 1] / spots[i])
    # A jump bends the scan at two neighbouring points; both lead to the same place.
    located = {
        f"{found.spot:.9e}": found
        for found in (_locate(contract, spots[i - 2], spots[i + 2]) for i in found[:_MOST_BREAKS])
    }
    return tuple(sorted(located.values()))


def _bends(contract: Contract, spots: Array) -> Array:
    gaps = np.diff(spots)
    return np.abs(np.diff(np.diff(contract.value(spots)) / gaps)) * gaps[1:]


def _locate(contract: Contract, low: float, high: float) -> Break:
    while high - low > 1e-11 * high:
        spots = np.linspace(low, high, 33)
        worst = int(_bends(contract, spots).argmax()) + 1
        low, high = spots[max(worst - 2, 0)], spots[min(worst + 2, 32)]
    # Users' strikes are round numbers, and an American's value depends on the payoff right there.
    spot = float(f"{(low + high) / 2:.10e}")
    step = 1e-6 * spot
    far_left, left, right, far_right = contract.value(spot + step * np.array([-2, -1, 1, 2]))
    kink = (far_right - right - left + far_left) / step
    left, right = 2 * left - far_left, 2 * right - far_right
    return Break(spot, left, right if abs(right - left) > 1e-3 * abs(kink) * step else left, kink)


def cell_of(spots: Array, spot: float) -> int | None:
    """The cell that holds `spot`; a node belongs to the cell on its right. None if outside."""
    cell = int(np.searchsorted(spots, spot * (1 + 1e-12))) - 1
    return cell if 0 <= cell < spots.size - 1 else None


def corrections(spots: Array, cell: Any, share: Any, jump: Any, kink: Any) -> tuple[Any, Any]:
    """What to add at a cell's two nodes when a break lies `share` of the way across it.

    Node values alone misplace the break by up to a cell. This restores the cell's moments against
    the two hat functions, so that the error is a smooth O(h^2) wherever the break falls. `kink` is
    the change in slope times the cell's width.
    """
    last = spots.size - 1
    below, low = spots[np.maximum(cell - 1, 0)], spots[cell]
    high, above = spots[cell + 1], spots[np.minimum(cell + 2, last)]
    width = np.log(high / low)
    rest = 1 - share
    left = jump * rest**2 / 2 - kink * share * rest * (1 + rest) / 6
    right = -jump * share**2 / 2 - kink * share * rest * (1 + share) / 6
    return left * 2 * width / np.log(high / below), right * 2 * width / np.log(above / low)


def mend(values: Array, spots: Array, cell: int, spot: float, jump: Any, kink: Any) -> None:
    """Correct node values for a break at `spot`, with `kink` as the change in slope."""
    gap = spots[cell + 1] - spots[cell]
    left, right = corrections(spots, cell, (spot - spots[cell]) / gap, jump, kink * gap)
    values[cell] += left
    values[cell + 1] += right


def splice(values: Array, spots: Array, spot: float, side: int, outside: Array) -> None:
    """Replace the values beyond `spot` (below it for side -1) by those of `outside`."""
    cell = cell_of(spots, spot)
    if cell is None:
        if (spot < spots[1]) == (side > 0):
            values[:] = outside
        return
    gap = spots[cell + 1] - spots[cell]
    low, high = side * (outside[cell : cell + 2] - values[cell : cell + 2])
    beyond = slice(cell + 1, None) if side > 0 else slice(cell + 1)
    values[beyond] = outside[beyond]
    kink = (high - low) / gap
    mend(values, spots, cell, spot, low + kink * (spot - spots[cell]), kink)


def payoff_on(contract: Contract, breaks: tuple[Break, ...], spots: Array) -> Array:
    values = contract.value(spots)
    inside = [(found, cell) for found in breaks if (cell := cell_of(spots, found.spot)) is not None]
    for found, cell in inside:
        if spots[cell] >= found.spot * (1 - 1e-12):
            values[cell] = found.left
    for found, cell in inside:
        mend(values, spots, cell, found.spot, found.right - found.left, found.kink)
    return values


def exercised(values: Array, spots: Array, payoff: Array, breaks: tuple[Break, ...]) -> Array:
    """max(values, payoff) on each line, corrected where they cross and where the payoff jumps."""
    excess = values - payoff[:, None, None]
    result = np.maximum(values, payoff[:, None, None])
    crosses = excess[:-1] * excess[1:] < 0
    for found in breaks:
        cell = cell_of(spots, found.spot)
        if cell is None or found.left == found.right:
            continue
        crosses[max(cell - 1, 0) : cell + 1] = False
        share = (found.spot - spots[cell]) / (spots[cell + 1] - spots[cell])
        held = (1 - share) * values[cell] + share * values[cell + 1]
        left, right = np.maximum(held, found.left), np.maximum(held, found.right)
        if share < 1e-9:
            result[cell] = left
        mend(result, spots, cell, found.spot, right - left, 0.0)
    cells, *lines = np.nonzero(crosses)
    before, after = excess[cells, *lines], excess[cells + 1, *lines]
    left, right = corrections(spots, cells, before / (before - after), 0.0, abs(before - after))
    result[cells, *lines] += left
    result[cells + 1, *lines] += right
    return result
