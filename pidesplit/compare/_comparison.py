"""What a comparison returns."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from pidesplit._figures import check_figure_path, save_figure
from pidesplit._output_files import cell_text
from pidesplit._solver import Grid


@attrs.frozen(kw_only=True)
class Row:
    """One method on one grid.

    Attributes:
        error: the distance from the reference.
        order: log2 of the last error over this one, so negative if the error grew. When one axis
            is refined it comes from the changes in price, which leave out the other axes' error.
        seconds, memory: the best warm time, and the peak bytes that Python saw allocated.
        status: "ok", "refused", "failed", "diverged", or "stalled" at a wrong price.
    """

    method: str
    grid: Grid
    price: float | None = None
    error: float | None = None
    order: float | None = None
    seconds: float | None = None
    memory: int | None = None
    status: str = "ok"
    note: str = ""


@attrs.frozen(kw_only=True)
class Reference:
    """The price that errors are measured from. `kind` is "fourier", "finer solve" or "given"."""

    kind: str
    price: float
    uncertainty: float


@attrs.frozen(kw_only=True)
class Comparison:
    """`rows` go by method, coarse to fine. `errors_by_spot` holds each method's signed error on
    the finest grid, at `spots`."""

    rows: tuple[Row, ...]
    reference: Reference
    refine: str
    spots: tuple[float, ...] = ()
    errors_by_spot: Mapping[str, tuple[float, ...]] = attrs.field(factory=dict)

    def of(self, method: str) -> tuple[Row, ...]:
        return tuple(row for row in self.rows if row.method == method)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data."""
        return attrs.asdict(
            self, value_serializer=lambda _, __, value: [*value] if type(value) is tuple else value
        )

    def to_csv(self) -> str:
        """A line for each row, with the grid as three columns."""
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        _, _, *columns = attrs.fields_dict(Row)
        writer.writerow(["method", *attrs.fields_dict(Grid), *columns])
        for row in self.rows:
            method, grid, *cells = attrs.astuple(row)
            writer.writerow(map(cell_text, (method, *grid, *cells)))
        return out.getvalue()

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw convergence, work against precision and, if it was measured, error against spot."""
        from pidesplit.compare._figure import comparison_figure

        check_figure_path("path", Path(path))
        save_figure(comparison_figure(self), Path(path))
