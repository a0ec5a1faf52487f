"""Which of the paper's claims the experiments bear out."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

from pidesplit_paper._experiments.problem import Report

# An experiment's rows by their first cell, and each row's cells by their header.
_Table: TypeAlias = Mapping[Any, Mapping[str, Any]]
# (the claim, whether it held, what was measured)
_Verdicts: TypeAlias = Iterator[tuple[str, bool, str]]

# "About as" is within this factor. A scheme converges if 16 times the cells gain the second.
_ABOUT, _GAIN = 2.0, 4.0


def judged(experiment: Callable[[], Report]) -> Callable[[], tuple[Any, ...]]:
    """The experiment, with its verdicts after its figure, headers and rows."""

    @functools.wraps(experiment)
    def run() -> tuple[Any, ...]:
        figure, headers, rows = experiment()
        table = {row[0]: dict(zip(headers, row, strict=True)) for row in rows}
        judge = _JUDGES.get(experiment.__name__)
        return figure, headers, rows, list(judge(table)) if judge else []

    return run


def _laplace_model(table: _Table) -> _Verdicts:
    order = math.log2(table[512]["paper FD"] / table[1024]["paper FD"])
    claim = "The Laplace model reduces to a pseudo-parabolic equation (less its factor 1/2)"
    yield claim, order > 1.9, f"order {order:.2f} against the exact series"


def _against_fft(claim: str, row: Mapping[str, Any], factor: float) -> tuple[str, bool, str]:
    fd, fft = row["paper FD"], row["FFT 4096"]
    return claim, fd < factor * fft, f"errors: FD {fd:.2g}, FFT on 4096 points {fft:.2g}"


def _integer_alphas(table: _Table) -> _Verdicts:
    yield _against_fft("At alpha = -1, FD matches FFT on finer grids", table[-1], _ABOUT)
    claim, is_better, measured = _against_fft("At alpha = -6, FD falls behind FFT", table[-6], 1)
    yield claim, not is_better, measured


def _real_alphas(table: _Table) -> _Verdicts:
    yield _against_fft("Interpolation in alpha is about as accurate as FFT", table[-1.5], _ABOUT)


def _test_integral(table: _Table) -> _Verdicts:
    (row,) = table.values()
    coarse, fine = row["FFT 256"], row["FFT 4096"]
    measured = f"errors at -0.5: {coarse:.3g} on 256 points, {fine:.3g} on 4096"
    yield (
        "The simple FFT loses its accuracy as alpha nears 0",
        coarse < _ABOUT * _GAIN * fine,
        measured,
    )


def _variance_gamma(table: _Table) -> _Verdicts:
    coarse, fine = table[0]["paper FD"], table[0]["paper FD 4096"]
    measured = f"errors: {coarse:.3g} on 256 cells, {fine:.3g} on 4096"
    yield "The variance gamma scheme converges", coarse > _GAIN * fine, measured
    yield _against_fft("With it, FD is more accurate than FFT at alpha = -0.5", table[-0.5], 1)


def _simpson_intervals(table: _Table) -> _Verdicts:
    theirs, ours = (table[x]["largest error"] for x in ("nu* = 300, M = 80", "pidesplit"))
    measured = f"error {theirs:.3g}, where the grid alone leaves {ours:.3g}"
    yield "At alpha = 1, nu* = 300 and M = 80 are enough", theirs < _ABOUT * ours, measured


def _timings(table: _Table) -> _Verdicts:
    def gain(alpha: float) -> float:
        return float(table[alpha]["FFT 256"] / table[alpha]["paper FD"])

    slower = table["1, M = 80"]["paper FD"] / table[-0.5]["FFT 4096"]
    yield (
        "At alpha = -1, FD is 10 times faster than FFT",
        gain(-1) > 10 / _ABOUT,
        f"{gain(-1):.1f} times",
    )
    yield "At real alpha, FD is faster than FFT", gain(-1.5) > 1, f"{gain(-1.5):.2f} times, at -1.5"
    yield (
        "At alpha = 1, FD takes 3 or 4 times as long as FFT",
        slower < 4 * _ABOUT,
        f"{slower:.0f} times",
    )


def _pade_orders(table: _Table) -> _Verdicts:
    for name, row in table.items():
        held = abs(row["observed"] - row["claimed"]) < 0.1
        yield f"The order is {row['claimed']} in {name}", held, f"{row['observed']:.2f}"


def _stability(table: _Table) -> _Verdicts:
    for claim, name in (
        ("The scheme is stable for alpha < 0", "alpha = -1"),
        ("It is stable for 0 < alpha < 1", "alpha = 0.5"),
        ("It is stable for 1 < alpha < 2", "alpha = 1.5"),
        ("With no loss term, the step's norm is below 1", "no loss term, alpha = -6"),
    ):
        factor = table[name]["largest amplification"]
        yield claim, factor <= 1 + 1e-9, f"a step multiplies by up to {factor:.4g} ({name})"


_JUDGES: Mapping[str, Callable[[_Table], _Verdicts]] = {
    judge.__name__[1:]: judge
    for judge in (
        *(_laplace_model, _integer_alphas, _real_alphas, _test_integral, _variance_gamma),
        *(_simpson_intervals, _timings, _pade_orders, _stability),
    )
}
