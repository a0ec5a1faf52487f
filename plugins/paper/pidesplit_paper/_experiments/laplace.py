"""The paper's first model: symmetric Laplace jumps in an arithmetic price."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import gammaincc

from pidesplit import TemperedStable
from pidesplit.numerics import Array
from pidesplit_paper._experiments import problem as paper
from pidesplit_paper._experiments.problem import Report

# The paper gives no values for this model. The maturity is 1, and x is the price less the strike.
_INTENSITY, _DECAY, _REACH = 2.0, 3.0, 8.0


def exact_series(x: Array) -> Array:
    """A Poisson sum. n Laplace jumps are a mixture of gamma moves of shape j <= n on each side."""
    total, gap = np.maximum(x, 0), _DECAY * np.abs(x)
    for n in range(1, 30):
        poisson = math.exp(-_INTENSITY) * _INTENSITY**n / math.factorial(n)
        for j in range(1, n + 1):
            chance = math.comb(2 * n - j - 1, n - 1) / 2 ** (2 * n - j)
            total += (
                poisson * chance * (j * gammaincc(j + 1, gap) - gap * gammaincc(j, gap)) / _DECAY
            )
    return total


def _pseudo_parabolic(x: Array, steps: int) -> Array:
    """Crank-Nicolson for (decay^2 - D^2) du/dt = intensity D^2 u, with central differences."""
    values, h, dt = np.maximum(x, 0), x[1] - x[0], 1 / steps
    bands = (1 + _INTENSITY * dt / 2) / h**2 * np.array([[-1], [2], [-1]]) * np.ones(x.size - 2)
    bands[1] += _DECAY**2
    for _ in range(steps):
        values[1:-1] += solve_banded((1, 1), bands, _INTENSITY * dt * np.diff(values, 2) / h**2)
    return values


def _ours(x: Array, steps: int) -> Array:
    legs = [
        TemperedStable(side=side, intensity=_INTENSITY * _DECAY / 2, decay=_DECAY, alpha=-1)
        for side in ("up", "down")
    ]
    # The model compensates x, not exp(x), so each leg gives its drift away.
    up, down = (
        paper.our_step(leg, x, 1 / steps, -_INTENSITY / 2 * leg.sign / (_DECAY - leg.sign))
        for leg in legs
    )
    return paper.repeated(lambda values: down(up(values)), np.maximum(x, 0), steps)


def laplace_model() -> Report:
    """Largest errors of a call under Laplace jumps, against the exact series."""
    figure, ((left, right),) = paper.panels(1, 2, "A call under Laplace jumps (rate 2, decay 3)")
    rows: list[list[float]] = []
    for cells in 64, 128, 256, 512, 1024:
        x = np.linspace(-_REACH, _REACH, cells + 1)
        near, exact = np.abs(x) <= 2, exact_series(x)
        solutions = _pseudo_parabolic(x, cells // 8), _ours(x, cells // 8)
        errors = (
            paper.worst(values[where], exact[where])
            for where in (near & (np.abs(x) >= 0.5), x == 0)
            for values in solutions
        )
        rows.append([cells, *errors])
    left.plot(x[near], exact[near], label="exact series", color="C0")
    left.plot(x[near][::16], solutions[0][near][::16], "k.", label="paper FD")
    left.plot(x[near][8::16], solutions[1][near][8::16], "rx", label="pidesplit")
    left.set(xlabel="price less strike", ylabel="value")
    left.legend()
    # The kink never smooths out, and our hat-function average of it is first order at its node.
    headers = "cells", "paper FD", "pidesplit", "paper FD at the kink", "pidesplit at the kink"
    sizes, *columns = np.transpose(rows)
    styles = "k.-", "rx-", "k.--", "rx--"
    for column, style, label in zip(columns, styles, headers[1:], strict=True):
        right.loglog(sizes, column, style, label=label)
    right.loglog(sizes, 5 / sizes**2, ":", label="slope of order 2")
    right.set(xlabel="cells (8 to each time step)", ylabel="largest error")
    right.legend(fontsize="small")
    return figure, headers, rows
