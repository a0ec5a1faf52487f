"""Finished rows, kept on disk until the results are written."""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Mapping
from pathlib import Path

import attrs

from pidesplit._inputs.errors import InputError
from pidesplit.book._valuation import Valuation

_FORMAT = 1
_SECONDS_BETWEEN_SYNCS = 1.0


class Journal:
    """`<results>.partial`, as lines of JSON: first the format and a hash of each of the `inputs`,
    then the valuations of one task to a line, by row index. A line cut short is dropped."""

    def __init__(self, out: Path, inputs: Mapping[str, str], resume: bool) -> None:
        self.path = partial_path(out)
        self.done: dict[int, Valuation] = {}
        self.notices: list[str] = []
        hashes = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in inputs.items()}
        header = {"format": _FORMAT, **hashes}
        kept = 0
        if resume and self.path.exists():
            kept = self._load(header)
        elif resume:
            self.notices.append(f"there is no {self.path.name} to resume, so all rows are priced")
        elif self.path.exists():
            old = self.path.replace(f"{self.path}.old")
            self.notices.append(f"starting afresh; the unfinished run is kept as {old.name}")
        self._file = self.path.open("ab")
        self._file.truncate(kept)
        self._synced = 0.0
        if not kept:
            self._append(header)

    def add(self, valuations: Mapping[int, Valuation]) -> None:
        self._append({index: attrs.asdict(each) for index, each in valuations.items()})

    def close(self) -> None:
        self._file.close()

    def _append(self, data: object) -> None:
        self._file.write(json.dumps(data).encode() + b"\n")
        self._file.flush()  # Enough for a kill. Syncing is for a power cut.
        if time.monotonic() > self._synced + _SECONDS_BETWEEN_SYNCS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def _load(self, header: Mapping[str, object]) -> int:
        """Read what is done, and return the length of the sound part."""
        with self.path.open("rb") as file:
            first = file.readline()
            if not first.endswith(b"\n"):
                return 0
            self._check_header(first, header)
            length = len(first)
            for line in file:
                try:
                    rows = {int(i): Valuation(**fields) for i, fields in json.loads(line).items()}
                except (ValueError, TypeError, AttributeError):
                    break
                if line.endswith(b"\n"):
                    self.done.update(rows)
                    length += len(line)
        return length

    def _check_header(self, line: bytes, header: Mapping[str, object]) -> None:
        try:
            saved = dict(json.loads(line))
        except (ValueError, TypeError):
            saved = {}
        changed = [name for name, value in header.items() if saved.get(name) != value]
        if changed:
            why = f"the {' and '.join(changed)} changed since this run began"
            why = "this release cannot read it" if "format" in changed else why
            raise InputError("resume", str(self.path), f"{why}; leave out --resume to start afresh")


def partial_path(out: Path) -> Path:
    return out.with_name(f"{out.name}.partial")
