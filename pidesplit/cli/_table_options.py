"""The options that say how to read a table, which books and quotes share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated

import typer

from pidesplit import InputError

IgnoreOption = Annotated[
    list[str] | None, typer.Option(metavar="A,B", help="Columns to leave unread.")
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(metavar="HEADER=FIELD", help="Read a column as a field. It can be repeated."),
]
DatesOption = Annotated[
    str | None, typer.Option(metavar="dmy|mdy", help="Whether 05/06/2026 starts with its day.")
]
SheetOption = Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet.")]
EncodingOption = Annotated[str | None, typer.Option(help="The file's encoding, such as cp1250.")]
DecimalOption = Annotated[str | None, typer.Option(metavar="MARK", help="The file's decimal mark.")]


def ignored(given: Sequence[str] | None) -> list[str]:
    return [name for each in given or () for name in each.split(",") if name.strip()]


def assignments(given: Sequence[str] | None) -> dict[str, str]:
    columns = {}
    for each in given or ():
        header, _, field = each.rpartition("=")
        if not header.strip() or not field.strip():
            raise InputError("--column", each, "must be HEADER=FIELD, such as IV=sigma")
        columns[header.strip()] = field.strip()
    return columns
