"""Finding the header, the delimiter and the rows of a CSV book."""

from __future__ import annotations

import csv
import difflib
import io
import itertools
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from pidesplit.jobs._files import file_error

MOST_ROWS = 1_000_000
BARRIER_COLUMNS = "lower", "upper", "knock", "rebate", "rebate_at", "monitoring", "window"
CONTRACT_COLUMNS = "type", "option", "strike", "maturity", "exercise", "payout"
COLUMNS = "id", "quantity", *CONTRACT_COLUMNS, *BARRIER_COLUMNS, "window_start", "window_end"
_ALIASES = {"qty": "quantity", "trade_id": "id", "expiry": "maturity"}
# Ignoring a column with one of these words would most likely give the wrong price.
_PRICING_WORDS = {
    *(set(COLUMNS) - {"id"}),
    *("barrier", "spot", "rate", "dividend", "sigma", "vol", "volatility", "tolerance", "style"),
    *("tenor", "expiry", "expiration", "notional", "amount", "position", "side", "call", "put"),
}
_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 100
_MOST_COLUMNS = 1000


class Record(NamedTuple):
    """A row's cells that are not empty, by column; and its `fault`, if it does not fit."""

    line: int
    cells: dict[str, str]
    fault: str | None


class Table(NamedTuple):
    """`types` are the contract types that the job or a row names."""

    types: set[str]
    delimiter: str
    records: list[Record]
    notices: list[str]


def read_table(
    text: str,
    path: str | os.PathLike[str],
    ignore: Sequence[str],
    fields: Mapping[str, Collection[str]],
    default_type: str,
) -> Table:
    """`fields` are those of each contract type. They are columns only in a book that uses the
    type, so installing a plugin never changes how another book is read."""
    if text.count("\n") > 2 * MOST_ROWS:
        raise file_error(path, None, f"has more rows than the limit of {MOST_ROWS:,}")
    delimiter, header_line = _find_header(text, path)
    body = text.split("\n", header_line - 1)[-1]
    if text.count("\n") > MOST_ROWS:  # Counted first, so that nothing is kept of a refused book.
        rows = _rows(body, delimiter, header_line, path)
        if next(itertools.islice(rows, MOST_ROWS + 1, None), None):
            raise file_error(path, None, f"has more rows than the limit of {MOST_ROWS:,}")
    rows = _rows(body, delimiter, header_line, path)
    _, header = next(rows)
    while not header[-1]:
        header.pop()
    notices: list[str] = []
    types = {default_type}
    for i, title in enumerate(header[:_MOST_COLUMNS]):
        if _column(title) == "type" and _key(title) not in map(_key, ignore):
            below = _rows(body, delimiter, header_line, path)
            types.update(row[i].lower() for _, row in below if i < len(row))
            break
    types &= fields.keys()
    own = {_key(name): name for kind in types for name in fields[kind] if name != "barrier"}
    columns = _columns(header, header_line, path, ignore, own, notices)
    records, short = [], []
    for line, row in rows:
        cells = {name: cell for name, cell in zip(columns, row, strict=False) if name and cell}
        if row[: len(header)] == header or (len(row) == 1 and row[0].startswith("#")):
            continue
        if re.fullmatch(r"(grand |sub-?)?(totals?|sum):?", row[0].lower()):
            words = {"type", "option"}.intersection(columns)
            if cells.keys() <= {"id", "quantity"} or (words and words.isdisjoint(cells)):
                notices.append(f"line {line} is a total, and is left out")
                continue
            notices.append(f"line {line} starts with {row[0]!r}, and is priced as a contract")
        fault = None
        if any(cell for title, cell in itertools.zip_longest(header, row) if not title):
            fault = f"it has a value under no header; quote a cell that holds {delimiter!r}"
        elif len(row) == 1 < len(header):
            fault = f"it has one cell, and the header has {len(header)}"
        elif len(row) < len(header):
            short.append(line)
        records.append(Record(line, cells, fault))
    if short:
        notices.append(
            f"{len(short)} rows, from line {short[0]}, stop before the last column; "
            "the job's defaults fill them"
        )
    if not records:
        raise file_error(path, header_line, "has no rows below its header")
    return Table(types, delimiter, records, notices)


def _key(title: str) -> str:
    return re.sub(r"[\W_]+", "_", title[:200].lower()).strip("_")


def _column(title: str) -> str | None:
    key = _key(title)
    key = _ALIASES.get(key, key)
    key = re.sub(r"^(contract_)?(barrier_)?|_barrier$", "", key)
    return key if key in COLUMNS else None


def _find_header(text: str, path: str | os.PathLike[str]) -> tuple[str, int]:
    """The first line that names the most columns, and the delimiter that shows them."""
    best = 0, ",", 0
    for number, line in enumerate(itertools.islice(io.StringIO(text), _MOST_TITLE_LINES), 1):
        for delimiter in _DELIMITERS:
            known = {_column(title) for title in line.split(delimiter, _MOST_COLUMNS)} - {None}
            if len(known) > best[0]:
                best = len(known), delimiter, number
    if not best[0]:
        rule = f"has no header in its first {_MOST_TITLE_LINES} lines; the columns are "
        raise file_error(path, None, rule + ", ".join(COLUMNS))
    return best[1:]


def _rows(
    text: str, delimiter: str, first_line: int, path: str | os.PathLike[str]
) -> Iterator[tuple[int, list[str]]]:
    """(line, stripped cells) for each row that is not empty."""
    # Strict reading would take a space after a closing quote for an error.
    text = re.sub(rf'" +(?=[{delimiter}\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise file_error(path, line, f"is not valid CSV ({error}); check its quotes") from None


def _columns(
    header: Sequence[str],
    line: int,
    path: str | os.PathLike[str],
    ignore: Sequence[str],
    own: Mapping[str, str],
    notices: list[str],
) -> list[str | None]:
    if len(header) > _MOST_COLUMNS:
        raise file_error(path, line, f"has more columns than the limit of {_MOST_COLUMNS:,}")
    columns: list[str | None] = []
    ignored, known = set(map(_key, ignore)), [*dict.fromkeys((*COLUMNS, *sorted(own)))]
    for title in header:
        key = _key(title)
        column = own.get(key) or _column(title)
        if key in ignored or not title:
            column = None
        elif column is None:
            close = difflib.get_close_matches(key, known, n=1, cutoff=0.75)
            if close or _PRICING_WORDS.intersection(key.split("_")):
                guess = f" (did you mean {close[0]!r}?)" if close else ""
                rule = f"unknown column {title[:80]!r}{guess}; rename it, or list it in --ignore. "
                raise file_error(path, line, f"{rule}The columns are {', '.join(known)}")
            notices.append(f"the column {title[:80]!r} is not a contract field, and is ignored")
        elif column in columns:
            raise file_error(path, line, f"has two columns for {column}")
        columns.append(column)
    return columns
