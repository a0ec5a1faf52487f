"""Which code makes a price, so that prices from different code are never mixed."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Mapping
from pathlib import Path

from pidesplit._version import VERSION
from pidesplit.registry import Registry


def software_of(registry: Registry) -> dict[str, str]:
    """The version of pidesplit and of each plugin, by name."""
    plugins = {f"plugin {name}": version for name, version in registry._versions().items()}
    return {"pidesplit": f"{VERSION} ({_source_digest()})", **plugins}


def differences(ours: Mapping[str, str], theirs: Mapping[str, str]) -> str:
    """In words; empty if there are none."""
    names = sorted(name for name in {*ours, *theirs} if ours.get(name) != theirs.get(name))
    return "; ".join(
        f"{name} is {theirs.get(name, 'absent')} there and {ours.get(name, 'absent')} here"
        for name in names
    )


@functools.cache
def _source_digest() -> str:
    """Two installs from a repository can differ under one version."""
    digest, root = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(root.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]
