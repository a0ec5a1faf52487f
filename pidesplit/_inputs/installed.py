"""Entry points, read one distribution at a time so that a broken one spoils only itself."""

from __future__ import annotations

import re
from importlib.metadata import EntryPoint, distributions


def entry_points_of(group: str) -> tuple[list[EntryPoint], dict[str, Exception]]:
    """Those of the group; and by name, the distributions that list it but cannot be read."""
    points: dict[str, list[EntryPoint]] = {}
    broken: dict[str, Exception] = {}
    for dist in distributions():
        name = None
        try:
            if f"[{group}]" in (dist.read_text("entry_points.txt") or ""):
                name = re.sub(r"[-_.]+", "-", dist.name or "").lower()
                # As with imports, the first on the path hides any other of its name.
                points.setdefault(name, list(dist.entry_points.select(group=group)))
        except Exception as error:
            if name is not None:
                broken[name] = error
    return [point for each in points.values() for point in each], broken
