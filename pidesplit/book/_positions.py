"""From a book's rows and the job's defaults to contracts."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from pidesplit._inputs.errors import InputError
from pidesplit._inputs.fields import Bounds, hint, one_of, table
from pidesplit._inputs.spelling import Unit, decimal_mark_of, is_ambiguous, read_number
from pidesplit.book._table import BARRIER_COLUMNS, CONTRACT_COLUMNS, Record, Table
from pidesplit.contracts import Contract
from pidesplit.jobs._job import CONTRACTS, contract_of

_NUMBERS: Mapping[str, Unit | None] = {
    **dict.fromkeys(("strike", "payout", "lower", "upper", "rebate", "quantity")),
    **dict.fromkeys(("maturity", "window_start", "window_end"), "time"),
}


class Position(NamedTuple):
    """One row: a `contract`, or the `error` that says why it has none."""

    line: int
    id: str
    quantity: float | None
    contract: Contract | None
    error: str | None


def positions_of(book: Table, defaults: object, decimal: str | None) -> list[Position]:
    """`defaults` is the job's contract table, which need not be whole."""
    contract = _known("contract", defaults, (*CONTRACT_COLUMNS, "barrier"))
    barrier = _known("contract.barrier", contract.pop("barrier", None) or {}, BARRIER_COLUMNS)
    marks = _marks(book, decimal)
    book.notices.extend(_thousands_notice(book, marks) if not decimal else ())
    positions = []
    for count, record in enumerate(book.records, start=1):
        name = record.cells.get("id", str(count))
        try:
            if record.fault:
                raise ValueError(record.fault)
            fields = _fields(record, marks)
            quantity = Bounds().check("quantity", fields.pop("quantity", 1))
            terms = _contract(fields, contract, barrier)
            positions.append(Position(record.line, name, quantity, terms, None))
        except ValueError as error:
            reason = str(error).removeprefix("contract.").removeprefix("barrier.")
            positions.append(Position(record.line, name, None, None, reason))
    return positions


def _known(name: str, value: object, keys: tuple[str, ...]) -> dict[str, Any]:
    fields = table(name, value)
    for key in sorted(fields.keys() - keys):
        rule = f"unknown field{hint(key, keys)}; the fields are {', '.join(keys)}"
        raise InputError(f"{name}.{key}", fields[key], rule)
    return fields


def _marks(book: Table, decimal: str | None) -> str:
    """How to read 1.250 and 1,250: by the mark that the book's other numbers prove; with no such
    number, by the one that goes with its delimiter. If they prove both, neither is read."""
    cells = (
        cell for record in book.records for name, cell in record.cells.items() if name in _NUMBERS
    )
    proven = {decimal} if decimal else {decimal_mark_of(cell) for cell in cells} - {None}
    if not proven:
        return "," if book.delimiter == ";" else "."
    if len(proven) == 2:
        return "." if book.delimiter == "," else ""
    if proven == {"."}:
        return ".,"
    # Between commas, a decimal comma is more likely one stray cell than the book's custom.
    return "," if book.delimiter == "," and not decimal else ",."


def _thousands_notice(book: Table, marks: str) -> list[str]:
    for record in book.records if len(marks) == 2 else ():
        for name, cell in record.cells.items():
            if name in _NUMBERS and is_ambiguous(cell) and marks[1] in cell:
                reason = f"since other numbers have {marks[0]!r} as their decimal mark"
                return [
                    f"line {record.line}: {cell} is read as {cell.replace(marks[1], '')}, {reason}"
                ]
    return []


def _fields(record: Record, marks: str) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, cell in record.cells.items():
        if name in ("lower", "upper", "window") and cell.lower() == "none":
            fields[name] = None
        elif name in _NUMBERS:
            fields[name] = read_number(name, cell, _NUMBERS[name], marks)
        elif name in ("exercise", "monitoring", "window"):
            fields[name] = _dates(name, cell, marks)
        elif name != "id":
            fields[name] = cell
    return fields


def _dates(name: str, cell: str, marks: str) -> object:
    """A keyword or a count as it stands. Times are separated by spaces, ; or |, or by commas
    that cannot be decimal marks."""
    inner = cell.strip("[]() ")
    if count := re.fullmatch(r"(\d+)[.,]0{1,2}", cell):
        return count[1]
    commas = "," if "." in inner and not marks.startswith(",") else r",(?!\d)|(?<!\d),"
    parts = [part for part in re.split(rf"[\s;|]|{commas}", inner) if part]
    if len(parts) == 1 and inner == cell:
        return cell
    return [read_number(name, part, "time", marks[:1]) for part in parts]


def _contract(
    fields: dict[str, Any], defaults: Mapping[str, Any], default_barrier: Mapping[str, Any]
) -> Contract:
    kind = one_of("type", fields.get("type", defaults.get("type", "vanilla")), CONTRACTS)
    # A default that this type of contract lacks is not meant for it.
    own = attrs.fields_dict(CONTRACTS[kind])
    terms = {key: value for key, value in defaults.items() if key in own}
    terms |= {key: fields[key] for key in CONTRACT_COLUMNS if key in fields} | {"type": kind}

    given = {key: fields[key] for key in BARRIER_COLUMNS if key in fields}
    barrier = {**default_barrier, **given}
    if "window_start" in fields or "window_end" in fields:
        if "window" in given:
            raise InputError("window", given["window"], "give it or window_start and window_end")
        start, end = barrier.get("window") or (0, terms.get("maturity"))
        given["window"] = [fields.get("window_start", start), fields.get("window_end", end)]
    barrier |= given
    has_level = barrier.get("lower") is not None or barrier.get("upper") is not None
    # Without a level, the barrier says what is missing rather than be dropped.
    if has_level or any(given.values()):
        terms["barrier"] = barrier
    return contract_of(terms)
