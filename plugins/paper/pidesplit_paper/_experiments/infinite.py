"""The paper's experiments at alpha = 0 and alpha = 1."""

from __future__ import annotations

from collections.abc import Sequence

from pidesplit_paper._experiments import problem as paper
from pidesplit_paper._experiments.finite import ERROR_HEADERS, fd_against_fft, fd_and_ours
from pidesplit_paper._experiments.problem import Problem, Report


def variance_gamma() -> Report:
    """Largest errors at alpha = -0.5, interpolated through the VG scheme, and at alpha = 0."""
    figure, ((left, middle, right),) = paper.panels(1, 3, "The variance gamma case")
    errors = fd_against_fft(Problem(-0.5, "loss"), left, middle, highest=0)
    middle.set_title("alpha = -0.5")
    problem, x = Problem(0, "loss"), paper.fd_nodes()
    exact, solutions = problem.exact(x), fd_and_ours(problem, highest=0)
    paper.draw_errors(right, x, exact, solutions)
    right.set_title("alpha = 0")
    paper.legend(figure, middle, 5)
    at_zero = [paper.worst(values, exact) for values in solutions.values()]
    rows: list[list[object]] = [[-0.5, *errors], [0, *[""] * len(paper.FFT_SIZES), *at_zero]]
    return figure, ("alpha", *ERROR_HEADERS), rows


def _study(rules: Sequence[tuple[float, int]], title: str) -> Report:
    """At the paper's decay of 1 the first node's drift is infinite, so that node is left out."""
    figure, ((left, right),) = paper.panels(1, 2, title)
    problem, x = Problem(1, "compensated"), paper.fd_nodes()
    solutions = {f"nu* = {cut:g}, M = {m}": problem.simpson(x, cut, m) for cut, m in rules}
    first = next(iter(solutions))
    for values in solutions.values():
        left.plot(x, values - solutions[first])
    left.set(xlabel="x = log S", ylabel=f"difference from {first}", xlim=(0, x[-1]))
    solutions |= {"pidesplit": problem.ours(x), "pidesplit 4096": paper.refined(problem.ours)}
    exact = problem.exact(x)
    paper.draw_errors(right, x, exact, solutions)
    right.set(xlim=(0, x[-1]))
    paper.legend(figure, right)
    rows = [[name, paper.worst(values, exact)] for name, values in solutions.items()]
    return figure, ("method", "largest error"), rows


def simpson_cut() -> Report:
    """alpha = 1 as nu* grows, at the spacing of nu* = 5, M = 30."""
    rules = [(cut, 2 * round(15 * (cut - 1) / 4)) for cut in (5, 10, 30, 100, 300)]
    return _study(rules, "alpha = 1: the cut nu*")


def simpson_intervals() -> Report:
    """alpha = 1 as M grows, at nu* = 300. The paper's M = 21 and 81 count nodes."""
    return _study([(300, m) for m in (20, 40, 80, 160, 320)], "alpha = 1: the intervals M")
