"""Making and saving figures. matplotlib is an extra, so it is imported only here."""

from __future__ import annotations

import importlib.util
import io
from pathlib import Path
from typing import Any

from pidesplit._inputs.errors import InputError
from pidesplit._outputs.files import check_output_path, write_whole

_FORMATS = ".png", ".svg", ".pdf", ".eps", ".jpg", ".jpeg"


def require_matplotlib(field: str, path: Path) -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError(field, str(path), "needs matplotlib: install pidesplit's `plot` extra")


def check_figure_path(field: str, path: Path) -> None:
    """Refuse a figure that could not be written, before the work that it would show."""
    require_matplotlib(field, path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(field, str(path), f"must end in one of {', '.join(_FORMATS)}")
    check_output_path(field, path)


def literal(text: str) -> str:
    """A user's text as a label, in which matplotlib reads no mathematics."""
    return text.replace("$", r"\$")


def new_figure(rows: int, columns: int) -> tuple[Any, list[Any]]:
    """A figure and its panels, row by row. It needs no display and touches no global state."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.6 * columns, 3.6 * rows + 0.3), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure, panels


def save_figure(figure: Any, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=110)
    write_whole(path, image.getvalue())
