"""The paper's test problem, and its solvers: the paper's two, the exact one, and pidesplit's.

A 30-day Black-Scholes put is run for 30 more days under up jumps alone, in 50 steps. The equation
is one of three. "bare": dC/dt is the integral of C(x + y). "loss": less C(x), in the integrand.
"compensated": less (exp(y) - 1) dC/dx as well.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from pidesplit import Offer, Registry, TemperedStable
from pidesplit.numerics import Accuracy, Array, ComplexArray, SpotGrid, StepSetup
from pidesplit_paper import _schemes as schemes
from pidesplit_paper._line import Line, Map

Report: TypeAlias = tuple[Any, Sequence[str], Sequence[Sequence[object]]]

STRIKE, RATE, VOLATILITY, MATURITY, STEPS = 100.0, 0.01, 0.1, 30 / 365, 50
FFT_SIZES = 256, 512, 1024, 2048, 4096
FFT_REACH = 20.0
STYLES: dict[str, dict[str, Any]] = {
    "paper FD": {"color": "k"},
    "paper FD 4096": {"color": "k", "linestyle": ":"},
    "pidesplit": {"color": "darkcyan"},
    "pidesplit 4096": {"color": "darkcyan", "linestyle": ":"},
}
registry = functools.cache(Registry)


def fd_nodes(cells: int = 256) -> Array:
    return np.linspace(math.log(1e-8), math.log(500), cells + 1)


def fft_nodes(size: int) -> Array:
    """`size` points on (-20, 20), and half as many again on each side."""
    return 2 * FFT_REACH / size * np.arange(1 - size, 1 + size, dtype=np.float64)


def put(x: Array) -> Array:
    deviation = VOLATILITY * math.sqrt(MATURITY)
    d = (x - math.log(STRIKE) + RATE * MATURITY) / deviation + deviation / 2
    return STRIKE * math.exp(-RATE * MATURITY) * ndtr(deviation - d) - np.exp(x) * ndtr(-d)


def repeated(step: Map, values: Array, steps: int = STEPS) -> Array:
    return schemes.chain([step] * steps)(values[:, None]).ravel()


def our_step(leg: TemperedStable, x: Array, dt: float, drift: float) -> Map:
    """The step that automatic choice gives the leg, for J - drift d/dx."""
    verdicts = ((step, step.assess(leg)) for step in registry().steps.values())
    bids = ((offer.score, step) for step, offer in verdicts if isinstance(offer, Offer))
    k = np.geomspace(0.01, 1e4, 49)
    accuracy = Accuracy(np.asarray(0.5 + 1j * k, dtype=complex), 1e7 / (1 + k * k))
    setup = StepSetup(grid=SpotGrid(np.exp(x)), accuracy=accuracy, drift=drift)
    operator = max(bids, key=lambda bid: bid[0])[1].prepare(leg, setup)
    assert math.isclose(getattr(operator, "drift", 0.0), drift)
    return lambda values: operator.advance(values[:, None], dt)[:, 0]


@attrs.frozen
class Problem:
    alpha: float
    equation: str = "bare"
    decay: float = 1.0
    intensity: float = 0.2

    def symbol(self, z: ComplexArray) -> ComplexArray:
        """What the equation does to exp(z x)."""
        nu, alpha = self.decay, self.alpha
        if alpha == 1:
            at_one = (nu - 1) * math.log(1 - 1 / nu) if nu > 1 else 0.0
            return self.intensity * ((nu - z) * np.log(1 - z / nu) - z * at_one)
        if alpha == 0:
            return np.asarray(-self.intensity * np.log(1 - z / nu), dtype=complex)
        rate = schemes.jump_rate(self.intensity, nu, alpha)
        return rate * ((1 - z / nu) ** alpha - (self.equation == "loss"))

    def exact(self, x: Array) -> Array:
        """The Fourier integral along Re z = -1/4, by the midpoint rule, to about 1e-10."""
        spacing = 0.04
        z = np.asarray(-0.25 + 1j * spacing * (np.arange(6500) + 0.5), dtype=complex)
        diffusion = (z - 1) * (RATE + VOLATILITY**2 / 2 * z)
        transform = STRIKE * np.exp(MATURITY * (diffusion + self.symbol(z))) / (z * (z - 1))
        return (np.exp(np.outer(x - math.log(STRIKE), z)) @ transform).real * spacing / math.pi

    def fd(self, x: Array, highest: int = -1, steps: int = STEPS, form: Any = (1, 1)) -> Array:
        """The paper's scheme, with whole solutions interpolated from integers up to `highest`."""
        line, dt, loss = Line(x, 1), MATURITY / steps, self.equation == "loss"

        def step(alpha: int) -> Map:
            if alpha == 0:
                return schemes.interpolated_power(line, self.decay, self.intensity * dt, form)
            return schemes.banded(line, self.intensity, self.decay, alpha, dt, form, loss)

        nodes = schemes.neighbours(self.alpha, highest)
        solutions = [repeated(step(alpha), put(x), steps) for alpha in nodes]
        return np.dot(schemes.lagrange(nodes, self.alpha), solutions)

    def simpson(self, x: Array, cut: float, intervals: int) -> Array:
        terms = self.intensity, self.decay, MATURITY / STEPS, (1, 1), cut, intervals
        # Its drift looks left, where a put is not 0.
        return repeated(schemes.simpson(Line(x, 1, (False, False)), *terms), put(x))

    def fft_solve(self, size: int) -> Array:
        """The paper's baseline, on its own nodes."""
        terms, nodes = (self.intensity, self.decay, self.alpha), fft_nodes(size)
        integral, dt = schemes.toeplitz_integral(Line(nodes, 1), *terms), MATURITY / STEPS
        kept = 1 - dt * (self.equation == "loss") * schemes.jump_rate(*terms)
        return repeated(lambda u: kept * u + dt * integral(u), put(nodes))

    def fft(self, x: Array, size: int) -> Array:
        # Only the change is interpolated, so that the kink at the strike does not count against it.
        nodes = fft_nodes(size)
        return put(x) + CubicSpline(nodes, self.fft_solve(size) - put(nodes))(x)

    def ours(self, x: Array) -> Array:
        """A decay of 1 is valid only downward, so this solves in -x, with the drift and the growth
        that turn that leg's generator into the paper's."""
        leg = TemperedStable(
            side="down", intensity=self.intensity, decay=self.decay, alpha=self.alpha
        )
        growth, at_minus_one = self.symbol(np.array([0j, -1])).real
        step = our_step(leg, -x[::-1], MATURITY / STEPS, growth - at_minus_one)
        return math.exp(growth * MATURITY) * repeated(step, put(x)[::-1])[::-1]


def refined(solver: Callable[[Array], Array]) -> Array:
    """The solution on 4096 cells, at the paper's 256."""
    return solver(fd_nodes(4096))[::16]


def worst(values: Array, exact: Array) -> float:
    return float(np.abs(values - exact).max())


def panels(rows: int, columns: int, title: str) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * columns, 3.2 * rows + 0.8), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(rows, columns, squeeze=False)
    for panel in axes.flat:
        panel.grid(alpha=0.3)
    return figure, axes


def draw_errors(panel: Any, x: Array, exact: Array, solutions: dict[str, Array]) -> None:
    for label, values in solutions.items():
        panel.semilogy(x, np.abs(values - exact) + 1e-16, label=label, **STYLES.get(label, {}))
    panel.set(xlabel="x = log S", ylabel="distance from the exact solution")
    panel.set_ylim(bottom=max(panel.get_ylim()[0], 1e-9))


def legend(figure: Any, panel: Any, columns: int = 4) -> None:
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=columns)
