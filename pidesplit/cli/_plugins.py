"""`pidesplit plugins`."""

from __future__ import annotations

from pidesplit import Registry
from pidesplit.cli._output import JsonOption, print_json, print_table


def plugins(as_json: JsonOption = False) -> None:
    """List the jump steps, the leg types, and any plugin that failed to load."""
    listing = Registry().to_dict()
    if as_json:
        print_json(listing)
        return
    for key, title in ("steps", "Jump steps"), ("legs", "Leg types"), ("failed", "Failed to load"):
        if rows := listing[key]:
            print_table(title, list(rows[0]), (list(row.values()) for row in rows))
