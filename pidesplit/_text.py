"""Writing text that a spreadsheet will not run."""

from __future__ import annotations

_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r", "\n"


def cell_text(value: object) -> str:
    """A CSV cell. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
