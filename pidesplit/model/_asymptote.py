"""An exponent carried on past the frequency where its formula overflows."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Real: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]
Exponent: TypeAlias = Callable[[Complex], Complex]
# (p, n) stands for w^p log(w)^n.
Terms: TypeAlias = tuple[tuple[float, int], ...]

# An exponent that fails below the first of these has a fault of its own.
_SCAN = 64 * 2.0 ** np.arange(64)
# The frequencies that a form is fitted on, as shares of the highest. The last few test it.
_WINDOW = np.geomspace(1 / 6, 1, 24)
_TESTED = 6
# The window keeps back from the failure, since digits and branches are lost just before it.
_RETREATS = 0.8, 0.5, 0.25, 0.1, 0.01
_EXACT = 2e-12
_LINE: Terms = (0, 0), (1, 0)
_SERIES: Terms = (0, 1), (-1, 0), (-2, 0), (-3, 0), (-4, 0)


class _Form(NamedTuple):
    """The sum of `factors` times `terms`, and its relative error where it was tested."""

    error: float
    terms: Terms
    factors: Real

    def __call__(self, w: Complex) -> Complex:
        return _columns(self.terms, w) @ self.factors


def quietly(exponent: Exponent) -> Exponent:
    """Complex values, and no warning where they overflow."""

    def quiet(z: Complex) -> Complex:
        with np.errstate(all="ignore"):
            return np.asarray(exponent(z), dtype=np.complex128)

    return quiet


def extended(exponent: Exponent) -> Exponent:
    """`exponent`, with its asymptotic form above the frequencies where it is finite.

    With w = -i (z - 1/2), the real and imaginary parts on Re z = 1/2 are each fitted by a line in
    w, plus a logarithm or a power and its series in 1 / w. That is analytic in z, so it serves
    the whole strip. If no such form predicts the exponent, the failure is left to be seen.
    """

    quiet = quietly(exponent)
    with np.errstate(all="ignore"):
        found = _asymptote(quiet)
    if found is None:
        return quiet
    top, real, imaginary = found

    def whole(z: Complex) -> Complex:
        far = np.abs(z.imag) > top
        if not far.any():
            return quiet(z)
        values = np.empty(z.shape, dtype=np.complex128)
        if not far.all():
            values[~far] = quiet(z[~far])
        beyond = z[far]
        w = (np.abs(beyond.imag) - 1j * (beyond.real - 0.5)) / top
        above = real(w) + 1j * imaginary(w)
        values[far] = np.where(beyond.imag > 0, above, above.conj())
        return values

    return whole


def sample(exponent: Exponent, frequencies: Real, line: float = 0.5) -> Complex:
    """On Re z = `line`. NaN from the first frequency on where it raises, as `cmath` does."""
    z = np.asarray(line + 1j * frequencies, dtype=np.complex128)
    with contextlib.suppress(ArithmeticError, ValueError):
        return exponent(z.copy())
    values = np.full(z.size, np.nan, dtype=np.complex128)
    with contextlib.suppress(ArithmeticError, ValueError):
        for i in range(z.size):
            values[i : i + 1] = exponent(z[i : i + 1])
    return values


def _asymptote(exponent: Exponent) -> tuple[float, _Form, _Form] | None:
    """The frequency where the form takes over, and its real and imaginary parts."""
    finite = np.isfinite(sample(exponent, _SCAN))
    if finite.all() or not finite[0]:
        return None
    last, best, least = float(_SCAN[finite.argmin() - 1]), None, math.inf
    for top in (last * share for share in _RETREATS):
        values = sample(exponent, top * _WINDOW)
        if not np.isfinite(values).all():
            continue
        sizes = np.abs(values) + 1e-300
        real, imaginary = (
            _best_form(values.real, sizes, True),
            _best_form(values.imag, sizes, False),
        )
        if real is None or imaginary is None:
            continue
        error = max(real.error, imaginary.error)
        # The higher the frequency, the less of a price it holds.
        if error < min(least, 1e-9 * top, 1e-3):
            best, least = (top, real, imaginary), error
        if least < 100 * _EXACT:
            break
    return best


def _best_form(values: Real, sizes: Real, is_real_part: bool) -> _Form | None:
    """The simplest that is exact, or else the nearest. A needless term would be rounding noise,
    and could outgrow the others."""
    best = None
    for terms in _candidates(values, sizes):
        columns = _columns(terms, _WINDOW)
        trial = _solve(columns[:-_TESTED], values[:-_TESTED], sizes[:-_TESTED])
        error = float((np.abs(columns @ trial - values) / sizes).max())
        form = _Form(error, terms, _solve(columns, values, sizes))
        # No exponent's real part grows.
        if is_real_part and form(np.array([1e20 + 0j]))[0].real > values[-1] + sizes[-1]:
            continue
        if best is None or error < best.error / 4:
            best = form
        if best.error < _EXACT:
            break
    return best


def _candidates(values: Real, sizes: Real) -> Iterator[Terms]:
    yield _LINE[:1]
    yield _LINE
    for count in range(1, len(_SERIES) + 1):
        yield _LINE[:1] + _SERIES[:count]
        yield _LINE + _SERIES[:count]
    for leading in (1, 1), (2, 0):
        yield (*_LINE, leading)
        yield (*_LINE, leading, *_SERIES[:3])
    for count in 1, 3, 5, 7:
        for line in _LINE[:1], _LINE:
            power = _power(values, sizes, line, count)
            if -8 < power < 2:
                yield line + tuple((power - j, 0) for j in range(count))


def _power(values: Real, sizes: Real, line: Terms, count: int) -> float:
    """The p for which `line` and `count` terms w^p, w^(p - 1), ... fit, by Gauss-Newton."""
    ratio = _WINDOW[4] / _WINDOW[0]
    rises = np.diff(values[3::4])
    if len(line) > 1:
        rises = rises[1:] - ratio * rises[:-1]
    power = float(np.log(rises[-1] / rises[-2]) / math.log(ratio))
    for _ in range(6):
        if not -8 < power < 3:
            break
        columns = _columns(line + tuple((power - j, 0) for j in range(count)), _WINDOW)
        factors = _solve(columns, values, sizes)
        slope = columns[:, -count:] @ factors[-count:] * np.log(_WINDOW)
        power += _solve(np.column_stack((columns, slope)), values, sizes)[-1]
    return power


def _columns(terms: Terms, w: Real | Complex) -> NDArray[Any]:
    log = np.log(w)
    return np.array([w**power * log if logs else w**power for power, logs in terms]).T


def _solve(columns: Real, values: Real, sizes: Real) -> Real:
    matrix = columns * (sizes[-1] / sizes)[:, None]
    norms = np.abs(matrix).max(axis=0) + 1e-300
    return np.linalg.lstsq(matrix / norms, values * (sizes[-1] / sizes), rcond=1e-15)[0] / norms
