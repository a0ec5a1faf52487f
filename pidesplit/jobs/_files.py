"""Reading job files."""

from __future__ import annotations

import json
import os
import tomllib
from pathlib import Path
from typing import Any

from pidesplit._errors import MISSING, InputError


def read_document(path: str | os.PathLike[str]) -> Any:
    """The data of a TOML or JSON file."""
    name = os.fspath(path)
    try:
        text = Path(path).read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(name, MISSING, f"cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(name, MISSING, "is not UTF-8 text") from None
    is_json = name.lower().endswith(".json") or text.lstrip().startswith("{")
    try:
        return json.loads(text) if is_json else tomllib.loads(text)
    except ValueError as error:
        kind = "JSON" if is_json else "TOML"
        raise InputError(name, MISSING, f"is not valid {kind}: {error}") from None
