"""From a book's rows and the job's defaults to contracts."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import attrs

from pidesplit._inputs.errors import InputError
from pidesplit._inputs.fields import Bounds, hint, table
from pidesplit._inputs.spelling import Unit, decimal_mark_of, is_ambiguous, read_number
from pidesplit.book._table import BARRIER_COLUMNS, COLUMNS, CONTRACT_COLUMNS, Record, Table
from pidesplit.contracts import Claim
from pidesplit.jobs._job import contract_of
from pidesplit.registry import Registry

_NUMBERS: Mapping[str, Unit | None] = {
    **dict.fromkeys(("strike", "payout", "lower", "upper", "rebate", "quantity")),
    **dict.fromkeys(("maturity", "window_start", "window_end"), "time"),
}
_BARRIER_CELLS = *BARRIER_COLUMNS, "window_start", "window_end"


class Position(NamedTuple):
    """One row: a `contract`, or the `error` that says why it has none."""

    line: int
    id: str
    quantity: float | None
    contract: Claim | None
    error: str | None


def default_type(defaults: object) -> str:
    return str(table("contract", defaults).get("type", "vanilla")).strip().lower()


def positions_of(
    book: Table, defaults: object, decimal: str | None, registry: Registry
) -> list[Position]:
    """`defaults` is the job's contract table, which need not be whole."""
    kinds = {name: attrs.fields_dict(registry.contracts[name]) for name in sorted(book.types)}
    keys = [key for own in kinds.values() for key in own] or ["barrier"]
    contract = _known("contract", defaults, tuple(dict.fromkeys((*CONTRACT_COLUMNS, *keys))))
    barrier = _default_barrier(contract.pop("barrier", None) or {})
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
            terms = _contract(fields, contract, barrier, kinds, registry)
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
        cell for record in book.records for name, cell in record.cells.items() if _is_numeric(name)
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
            if _is_numeric(name) and is_ambiguous(cell) and marks[1] in cell:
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
        elif name not in COLUMNS:
            fields[name] = _own_field(name, cell, marks)
        elif name != "id":
            fields[name] = cell
    return fields


def _is_numeric(column: str) -> bool:
    return column in _NUMBERS or column not in COLUMNS


def _own_field(name: str, cell: str, marks: str) -> object:
    """A plugin's field: a number or a list of times if it reads as one, or else text."""
    if is_ambiguous(cell):
        return read_number(name, cell, None, marks)
    with contextlib.suppress(InputError):
        return read_number(name, cell, None, marks)
    with contextlib.suppress(InputError):
        return _dates(name, cell, marks)
    return cell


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


def _default_barrier(value: object) -> dict[str, Any] | list[Any]:
    if isinstance(value, list) and len(value) > 1:
        entries = enumerate(value)
        return [_known(f"contract.barrier[{i}]", each, BARRIER_COLUMNS) for i, each in entries]
    return _known(
        "contract.barrier", value[0] if isinstance(value, list) else value, BARRIER_COLUMNS
    )


def _contract(
    fields: dict[str, Any],
    defaults: Mapping[str, Any],
    default_barrier: dict[str, Any] | list[Any],
    kinds: Mapping[str, Container[str]],
    registry: Registry,
) -> Claim:
    named = fields.pop("type", defaults.get("type", "vanilla"))
    kind = registry.find("contract", "type", named).type
    own = kinds[kind]
    # A default that this type of contract lacks is not meant for it.
    terms = {key: value for key, value in defaults.items() if key in own} | {"type": kind}
    cells = {key: fields.pop(key) for key in _BARRIER_CELLS if key in fields and key not in own}
    terms |= fields
    if "barrier" not in own:
        # The type refuses them by name.
        terms |= {key: value for key, value in cells.items() if value is not None}
    elif barrier := _barrier(cells, default_barrier, terms.get("maturity")):
        terms["barrier"] = barrier
    return contract_of(terms, registry)


def _barrier(cells: Mapping[str, Any], default: dict[str, Any] | list[Any], maturity: Any) -> Any:
    if isinstance(default, list):
        for key, value in cells.items():
            rule = "the job's barrier is a list, and a row cannot say which of them this is for"
            raise InputError(key, value, rule)
        return default
    given = {key: cells[key] for key in BARRIER_COLUMNS if key in cells}
    if "window_start" in cells or "window_end" in cells:
        if "window" in given:
            raise InputError("window", given["window"], "give it or window_start and window_end")
        start, end = default.get("window") or (0, maturity)
        given["window"] = [cells.get("window_start", start), cells.get("window_end", end)]
    barrier = default | given
    has_level = barrier.get("lower") is not None or barrier.get("upper") is not None
    # Without a level, the barrier says what is missing rather than be dropped.
    return barrier if has_level or any(given.values()) else None
