"""The paper's experiments with finitely many jumps."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pidesplit import TemperedStable
from pidesplit.numerics import Array
from pidesplit_paper import _schemes as schemes
from pidesplit_paper._experiments import problem as paper
from pidesplit_paper._experiments.problem import FFT_SIZES, Problem, Report
from pidesplit_paper._line import Line

ERROR_HEADERS = *(f"FFT {size}" for size in FFT_SIZES), *paper.STYLES


def grid_steps() -> Report:
    """The grid steps h."""
    grids = paper.fd_nodes(), *map(paper.fft_nodes, FFT_SIZES)
    return None, ("FD 256", *ERROR_HEADERS[: len(FFT_SIZES)]), [[float(x[1] - x[0]) for x in grids]]


def fd_and_ours(problem: Problem, highest: int) -> dict[str, Array]:
    """Each on the paper's 256 cells, and on 4096 to show whether it converges."""
    x, fd = paper.fd_nodes(), functools.partial(problem.fd, highest=highest)
    solutions = fd(x), paper.refined(fd), problem.ours(x), paper.refined(problem.ours)
    return dict(zip(paper.STYLES, solutions, strict=True))


def fd_against_fft(problem: Problem, above: Any, below: Any, highest: int = -1) -> list[float]:
    """Draw the paper's figure `above` and the true errors `below`, and return the largest."""
    x = paper.fd_nodes()
    others, exact = fd_and_ours(problem, highest), problem.exact(x)
    solutions = {f"FFT {size}": problem.fft(x, size) for size in FFT_SIZES}
    for values in solutions.values():
        above.plot(x, others["paper FD"] - values)
    above.set(xlabel="x = log S", ylabel="paper FD - FFT", title=f"alpha = {problem.alpha:g}")
    solutions |= others
    paper.draw_errors(below, x, exact, solutions)
    return [paper.worst(values, exact) for values in solutions.values()]


def _series(alphas: Sequence[float]) -> Report:
    title = "Above, the paper's figure. Below, the true errors."
    figure, axes = paper.panels(2, len(alphas), title)
    rows = [[alpha, *fd_against_fft(Problem(alpha), *axes[:, i])] for i, alpha in enumerate(alphas)]
    paper.legend(figure, axes[1, 0], 9)
    return figure, ("alpha", *ERROR_HEADERS), rows


def integer_alphas() -> Report:
    """Largest errors at integer alpha."""
    return _series([-1, -2, -5, -6])


def real_alphas() -> Report:
    """Largest errors at real alpha; the paper interpolates, and at -0.5 extrapolates."""
    return _series([-1.5, -2.5, -3.5, -5.5, -0.5])


def test_integral() -> Report:
    """Largest errors in the integral of (x + y) exp(-y) / sqrt(y), for x in (-20, 20)."""
    alpha = -0.5
    figure, ((left, right),) = paper.panels(1, 2, "The test integral at alpha = -0.5")
    x = np.linspace(-paper.FFT_REACH, paper.FFT_REACH, 257)
    exact, solutions = (x - alpha) * math.gamma(-alpha), {}
    for size in FFT_SIZES:
        nodes = paper.fft_nodes(size)
        integral = schemes.toeplitz_integral(Line(nodes, 1), 1, 1, alpha)(nodes[:, None])
        solutions[f"FFT {size}"] = np.interp(x, nodes, integral[:, 0])
        left.plot(x, solutions[f"FFT {size}"])

    # The integral is the rate of change over an instant. In -x, as for the main problem.
    leg, instant = TemperedStable(side="down", intensity=1, decay=1, alpha=alpha), 1e-6
    growth, at_minus_one = Problem(alpha, intensity=1).symbol(np.array([0j, -1])).real
    nodes = -paper.fft_nodes(256)[::-1]
    stepped = paper.our_step(leg, nodes, instant, growth - at_minus_one)(-nodes[:, None])[:, 0]
    solutions["pidesplit"] = np.interp(-x, nodes, (stepped + nodes) / instant - growth * nodes)
    left.plot(x, exact, "k:", label="exact")
    left.set(xlabel="x", ylabel="integral")
    left.legend()
    paper.draw_errors(right, x, exact, solutions)
    right.set_xlabel("x")
    paper.legend(figure, right, 6)
    return figure, list(solutions), [[paper.worst(each, exact) for each in solutions.values()]]


def values_across_alpha() -> Report:
    """The value at S = 1."""
    figure, ((panel,),) = paper.panels(1, 1, "Lines: exact. Dots: paper FD. Crosses: pidesplit.")
    figure.set_size_inches(7, 5)
    x, rows = paper.fd_nodes(), []
    for i, alpha in enumerate((-0.5, -1, -2.5, -4, -5, -5.5, -6)):
        problem = Problem(alpha)
        exact, fd, ours = problem.exact(x), problem.fd(x), problem.ours(x)
        panel.plot(x, exact, color=f"C{i}", label=f"alpha = {alpha:g}")
        panel.plot(x[::12], fd[::12], ".", x[6::12], ours[6::12], "x", color=f"C{i}")
        rows.append([alpha, *(float(np.interp(0, x, each)) for each in (exact, fd, ours))])
    panel.set(xlabel="x = log S", ylabel="value", ylim=(-20, 650))
    panel.set_title("At alpha = -5.5 the paper's values go on down, to -1900", fontsize="small")
    panel.legend()
    return figure, ("alpha", "exact", "paper FD", "pidesplit"), rows
