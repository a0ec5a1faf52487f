"""What the user says of a table, where it does not speak for itself."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from pidesplit._inputs.dates import ORDERS
from pidesplit._inputs.errors import InputError
from pidesplit._inputs.fields import checked, items, one_of
from pidesplit._tables.sheet import key_of


def _assignments(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise InputError(name, value, "must map each header to a field")
    return {str(header): str(field) for header, field in value.items()}


def _titles(name: str, value: Any) -> list[str]:
    return [value] if isinstance(value, str) else [*map(str, items(name, value))]


@attrs.frozen(kw_only=True)
class Flags:
    ignore: Sequence[str] = checked(_titles, ())
    columns: Mapping[str, str] | None = checked(_assignments, None)
    dates: str | None = checked(lambda name, value: one_of(name, value, ORDERS), None)
    decimal: str | None = checked(lambda name, value: one_of(name, value, ".,"), None)

    @property
    def ignored(self) -> set[str]:
        return {*map(key_of, self.ignore)}

    @property
    def assigned(self) -> dict[str, str]:
        return {key_of(title): field for title, field in (self.columns or {}).items()}
