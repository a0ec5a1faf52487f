"""The paper's claims of speed, order, stability and accuracy, put to the test."""

from __future__ import annotations

import functools
import math
import timeit
from collections.abc import Callable

import numpy as np

import pidesplit as ps
from pidesplit.compare import compare
from pidesplit_paper import _schemes as schemes
from pidesplit_paper._experiments import problem as paper
from pidesplit_paper._experiments.problem import Problem, Report
from pidesplit_paper._line import Line


def _milliseconds(function: Callable[..., object], *arguments: object) -> float:
    return 1e3 * min(timeit.repeat(functools.partial(function, *arguments), number=1, repeat=4))


def timings() -> Report:
    """Milliseconds for the 50 steps, on 256 cells."""
    x = paper.fd_nodes()
    rows: list[list[object]] = []
    for alpha in -1, -2, -5, -6, -1.5, -0.5:
        problem = Problem(alpha)
        ffts = (_milliseconds(problem.fft_solve, size) for size in (256, 1024, 4096))
        rows.append([alpha, _milliseconds(problem.fd, x), *ffts, _milliseconds(problem.ours, x)])
    problem = Problem(1, "compensated")
    for m in 30, 80:
        times = (
            _milliseconds(problem.simpson, x, 300, m),
            "",
            "",
            "",
            _milliseconds(problem.ours, x),
        )
        rows.append([f"1, M = {m}", *times])
    return None, ("alpha", "paper FD", "FFT 256", "FFT 1024", "FFT 4096", "pidesplit"), rows


def pade_orders() -> Report:
    """Observed orders of the banded scheme, at alpha = -5."""
    problem, x = Problem(-5), paper.fd_nodes()

    def order(coarse: np.ndarray, middle: np.ndarray, fine: np.ndarray) -> float:
        return math.log2(paper.worst(coarse, middle) / paper.worst(middle, fine))

    rows: list[list[object]] = [
        [f"time, Pade {form}", claimed, order(*(problem.fd(x, -1, n, form) for n in (4, 8, 16)))]
        for form, claimed in (((1, 1), 2), ((1, 2), 3), ((2, 2), 4))
    ]
    in_space = (problem.fd(paper.fd_nodes(256 * k))[::k] for k in (8, 16, 32))
    return None, ("refining", "claimed", "observed"), [*rows, ["space", 2, order(*in_space)]]


def stability() -> Report:
    """Crank-Nicolson on (decay - M)^alpha: eigenvalues against what a step does."""
    figure, ((left, right),) = paper.panels(1, 2, "Stability of the paper's differences")
    size, width, dt, decay, intensity = 256, 0.02, 0.01, 5.0, 0.2
    angles, rows = np.linspace(0, np.pi, 400), []
    difference = np.polynomial.Polynomial([-3, 4, -1]) / (2 * width)

    def crank_nicolson(alpha: float, shift: np.ndarray) -> np.ndarray:
        power = (decay - difference(shift + 0j)) ** alpha - decay**alpha
        half = dt / 2 * intensity * math.gamma(-alpha) * power
        return (1 + half) / (1 - half)

    for alpha in -1, 0.5, 1.5:
        factors = np.abs(crank_nicolson(alpha, np.exp(1j * angles)))
        left.plot(angles / width, factors, label=f"alpha = {alpha:g}")
        eigenvalue = abs(crank_nicolson(alpha, np.zeros(1))[0])
        rows.append([f"alpha = {alpha:g}", float(eigenvalue), float(factors.max())])
    left.set(xlabel="frequency", ylabel="amplification by one step")
    left.set_title("Fractional powers: h = 0.02, dt = 0.01", fontsize="medium")
    left.legend()

    # The paper's first equation, on its own grid: its norm is claimed to be below 1.
    x = paper.fd_nodes(size)
    for alpha in -1, -5, -6:
        step = schemes.banded(Line(x, 1), intensity, 1, alpha, paper.MATURITY / 50, (1, 1), False)
        matrix, norms = np.eye(size + 1), []
        for _ in range(50):
            matrix = step(matrix)
            norms.append(np.abs(matrix).sum(axis=1).max())
        right.plot(range(1, 51), norms, label=f"alpha = {alpha}")
        eigenvalue = abs(step(np.eye(size + 1))[0, 0])
        rows.append([f"no loss term, alpha = {alpha}", float(eigenvalue), float(norms[0])])
    right.set(xlabel="steps", ylabel="maximum norm of the power")
    right.set_title("Its first equation, on its own grid", fontsize="medium")
    right.legend()
    return figure, ("scheme", "eigenvalue", "largest amplification"), rows


def prices() -> Report:
    """An at-the-money put (S = 100, T = 1, sigma = 0.1, one down leg) on 512 x 64 cells."""
    legs = (
        ("paper_banded", 5, 5, -1),
        ("paper_alpha_interpolation", 0.2, 5, -0.5),
        ("paper_alpha_interpolation", 0.2, 5, 0.5),
        ("paper_alpha_interpolation", 0.2, 5, 1.5),
        ("paper_vg_interpolation", 3, 8, 0),
        ("paper_simpson", 0.2, 5, 1),
    )
    figure, axes = paper.panels(2, 3, "An at-the-money put, by the paper's steps and by ours")
    rows = []
    for panel, (step, intensity, decay, alpha) in zip(axes.flat, legs, strict=True):
        leg = ps.TemperedStable(side="down", intensity=intensity, decay=decay, alpha=alpha)
        job = ps.Job(
            model=ps.Model(ps.BlackScholes(sigma=0.1), [leg]),
            market=ps.Market(spot=100, rate=0),
            contract=ps.Vanilla(option="put", strike=100, maturity=1),
        )
        study = compare(job, steps=[step, "auto"], grid=ps.Grid(spot=128, time=16), levels=3)
        theirs, ours = study.of(step), study.of("auto")
        for ladder, style, label in (
            (theirs, "k.-", "the paper's step"),
            (ours, "rx--", "pidesplit"),
        ):
            cells = [row.grid.spot for row in ladder]
            panel.loglog(cells, [row.error for row in ladder], style, label=label)
        panel.set(xlabel="spot cells (8 to each time step)", ylabel="absolute error")
        panel.set(title=f"{step}, alpha = {alpha:g}", xticks=cells, xticklabels=cells)
        panel.set_xticks([], minor=True)
        panel.title.set_fontsize("medium")
        last = theirs[-1]
        prices = study.reference.price, last.price, last.order, last.status, ours[-1].price
        rows.append([step, alpha, *prices])
    paper.legend(figure, axes[0, 0], 2)
    return figure, ("step", "alpha", "exact", "price", "order", "status", "pidesplit"), rows
