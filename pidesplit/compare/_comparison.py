"""What a comparison returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from pidesplit._outputs.figures import check_figure_path, save_figure
from pidesplit._outputs.files import csv_text
from pidesplit._solver import Grid
from pidesplit.compare._figure import comparison_figure
from pidesplit.compare._rows import Reference, Row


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
        columns = self._columns()
        return csv_text([columns, *zip(*columns.values(), strict=True)])

    def _columns(self) -> dict[str, Any]:
        _, _, *names = attrs.fields_dict(Row)
        rows = ((method, *grid, *cells) for method, grid, *cells in map(attrs.astuple, self.rows))
        return dict(
            zip(("method", *attrs.fields_dict(Grid), *names), zip(*rows, strict=True), strict=True)
        )

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw convergence, work against precision and, if it was measured, error against spot."""
        check_figure_path("path", Path(path))
        figure = comparison_figure(
            self.rows, self.reference, self.refine, self.spots, self.errors_by_spot
        )
        save_figure(figure, Path(path))
