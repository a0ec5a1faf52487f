"""A table that is already in memory, as a sheet."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pidesplit._inputs.errors import InputError
from pidesplit._inputs.fields import items
from pidesplit._tables.sheet import MOST_ROWS, Row, Sheet
from pidesplit._tables.workbook import spelt


def sheet_of(name: str, table: Any) -> Sheet:
    """Of a DataFrame, a mapping of columns, or a list of rows that are mappings. Each row's line is
    its place, from 1. An empty row is kept."""
    if hasattr(table, "columns") and hasattr(table, "isna"):
        columns = [
            (title, each.astype(object).where(each.notna(), None)) for title, each in table.items()
        ]
    elif isinstance(table, Mapping):
        columns = list(table.items())
    else:
        rows = [] if isinstance(table, str | bytes) else items(name, table, MOST_ROWS)
        if not rows or not all(isinstance(row, Mapping) for row in rows):
            raise InputError(
                name, table, "must be a DataFrame, a mapping of columns or a list of rows"
            )
        titles = dict.fromkeys(title for row in rows for title in row)
        columns = [(title, [row.get(title) for row in rows]) for title in titles]
    cells = [[*map(_text, items(f"{name}[{title!r}]", each, MOST_ROWS))] for title, each in columns]
    if len({*map(len, cells)}) > 1:
        raise InputError(name, table, "must have columns of one length")
    body = (
        Row(line, len(row), {place: cell for place, cell in enumerate(row) if cell})
        for line, row in enumerate(zip(*cells, strict=True), start=1)
    )
    return Sheet(name, ",", 0, [_text(title) for title, _ in columns], list(body))


def _text(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{' '.join(map(_text, value))}]"
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]")
    if isinstance(value, np.generic):
        value = value.item()
    return (
        ""
        if value is None or (isinstance(value, float) and value != value)
        else spelt(value).strip()
    )
