"""One sheet of an .xlsx workbook, as the CSV text that it would be saved as."""

from __future__ import annotations

import contextlib
import csv
import datetime
import io
import os
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from pidesplit._inputs.errors import InputError
from pidesplit._inputs.files import file_error
from pidesplit._inputs.spelling import is_ambiguous

# A workbook's XML is about this many times its CSV.
_XML_GROWTH = 4
# A sheet with nothing in this many rows and columns is empty.
_TOP = 100


def is_workbook(path: str | os.PathLike[str]) -> bool:
    if not os.path.isfile(path) or not zipfile.is_zipfile(path):
        return False
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()
    return False


def spelt(value: Any) -> str:
    """A cell's value as text that can be read in only one way."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(days=1):.2f}D"
    text = "" if value is None else " ".join(str(value).splitlines())
    if isinstance(value, float):
        return f"{text}0" if is_ambiguous(text) else text.removesuffix(".0")
    return text


def workbook_text(
    path: str | os.PathLike[str], name: str | None, most_bytes: int, rows: int, columns: int
) -> tuple[str, list[str]]:
    """The sheet `name`, or else the first that shows anything, a line to a row. Also notices."""
    try:
        import openpyxl
    except ImportError:
        raise file_error(path, None, "is a workbook: install pidesplit's `excel` extra") from None
    too_large = file_error(path, None, f"holds more than the limit of {most_bytes / 1e6:g} MB")
    with zipfile.ZipFile(path) as archive:
        if sum(each.file_size for each in archive.infolist()) > _XML_GROWTH * most_bytes:
            raise too_large
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    try:
        with open(path, "rb") as first, open(path, "rb") as second, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            values = openpyxl.load_workbook(first, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(second, read_only=True)
            chosen, others = _chosen(values, name)
            for line, cells in enumerate(_rows(values[chosen], formulas[chosen], path), start=1):
                if line > 2 * rows or len(cells) > columns:
                    rule = f"is beyond the limits of {rows:,} rows and {columns:,} columns"
                    raise file_error(path, line, rule)
                writer.writerow(cells)
                if text.tell() > most_bytes:
                    raise too_large
    except InputError:
        raise
    except Exception as error:  # A damaged archive or its XML can raise anything.
        raise file_error(path, None, f"cannot be read as a workbook: {error}") from None
    notice = f"the sheet {chosen!r} is read; --sheet names another, of {', '.join(others)}"
    return text.getvalue(), [notice] if others and name is None else []


def _chosen(workbook: Any, name: str | None) -> tuple[str, list[str]]:
    titles = [sheet.title for sheet in workbook.worksheets]
    visible = [sheet.title for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    filled = [
        title
        for title in visible
        if any(map(any, workbook[title].iter_rows(max_row=_TOP, max_col=_TOP, values_only=True)))
    ]
    named = [title for title in titles if title.lower() == (name or "").strip().lower()]
    if name is not None and not named:
        raise InputError("sheet", name, f"must be one of {', '.join(titles)}")
    chosen = (named or filled or titles)[0]
    return chosen, [title for title in visible if title != chosen]


def _rows(values: Any, formulas: Any, path: str | os.PathLike[str]) -> Iterator[list[str]]:
    for sheet in values, formulas:
        sheet.reset_dimensions()  # What a file says of its own size is often wrong.
    width = 0
    for row, sources in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        cells = [spelt(cell.value) for cell in row]
        for cell, source in zip(row, sources, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                rule = f"the formula in {source.coordinate} has no saved value; "
                raise file_error(path, source.row, rule + "open the workbook and save it again")
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        yield cells and cells + [""] * (width - len(cells))
