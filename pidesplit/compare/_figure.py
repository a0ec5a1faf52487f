"""The picture of a comparison."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from pidesplit._figures import literal, new_figure

if TYPE_CHECKING:
    from pidesplit.compare._comparison import Comparison

_AXIS_NAMES = {"spot": "spot cells", "variance": "variance cells", "time": "time steps"}


def comparison_figure(comparison: Comparison) -> Any:
    figure, panels = new_figure(1, 3 if comparison.spots else 2)
    axis = "spot" if comparison.refine == "all" else comparison.refine
    methods = dict.fromkeys(row.method for row in comparison.rows)
    reference = comparison.reference
    floor = 1e-16 * max(abs(reference.price), 1e-300)
    for i, (method, marker) in enumerate(zip(methods, cycle("osD^v<>p"), strict=False)):
        rows = [row for row in comparison.of(method) if row.error is not None]
        status = comparison.of(method)[-1].status
        label = literal(method if status == "ok" else f"{method} ({status})")
        style = {"color": f"C{i % 10}", "marker": marker, "fillstyle": "none"}
        errors = [max(row.error or 0.0, floor) for row in rows]
        panels[0].plot([getattr(row.grid, axis) for row in rows], errors, label=label, **style)
        panels[1].plot([1e3 * (row.seconds or 0.0) for row in rows], errors, **style)
        if by_spot := comparison.errors_by_spot.get(method):
            panels[2].plot(comparison.spots, np.maximum(np.abs(by_spot), floor), **style, ms=3)

    sizes = np.array(sorted({getattr(row.grid, axis) for row in comparison.rows}))
    if finest := [error for method in methods if (error := comparison.of(method)[-1].error)]:
        guide = 0.5 * min(finest) * (sizes[-1] / sizes) ** 2
        panels[0].plot(sizes, guide, "k:", label="slope of order 2")
        for panel in panels:
            panel.set_yscale("log")
            if reference.uncertainty > panel.get_ylim()[0]:
                panel.axhspan(panel.get_ylim()[0], reference.uncertainty, color="grey", alpha=0.2)
        panels[1].set_xscale("log")
        _label_sparsely(panels[1].xaxis)
    together = " (all axes refined)" if comparison.refine == "all" else ""
    panels[0].set(xscale="log", xlabel=_AXIS_NAMES[axis] + together, title="Convergence")
    panels[0].set_xticks(sizes, map(str, sizes))
    panels[0].set_xticks([], minor=True)
    panels[1].set(xlabel="milliseconds, warm", title="Work and precision")
    for panel in panels:
        panel.set_ylabel("absolute error")
    if comparison.spots:
        panels[2].set(xlabel="spot", title="Finest grid")
    figure.legend(loc="outside lower center", ncols=len(panels) + 1)
    figure.suptitle(
        f"Reference {reference.price:.8g} ({reference.kind}, to {reference.uncertainty:.0e})"
    )
    return figure


def _label_sparsely(axis: Any) -> None:
    """Matplotlib's own labels overlap on a logarithmic axis of about one decade."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())
