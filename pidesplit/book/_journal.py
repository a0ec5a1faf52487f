"""Finished rows, kept on disk until the results are written."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import filelock

from pidesplit._inputs.errors import InputError
from pidesplit._outputs.files import write_whole
from pidesplit.book._software import differences
from pidesplit.book._valuation import Valuation

_FORMAT, _FORMAT_WITHOUT_SOFTWARE = 2, 1
_SECONDS_BETWEEN_SYNCS = 1.0


@contextlib.contextmanager
def exclusively(out: Path) -> Iterator[None]:
    """Refuse a second run on the same results. The system lifts the lock if a run dies."""
    path = Path(f"{partial_path(out)}.lock")
    lock = filelock.FileLock(path, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        rule = "another run is writing it; wait for that one, or give another file"
        raise InputError("out", str(out), rule) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes it on release.
            path.unlink()
        lock.release()


class Journal(contextlib.AbstractContextManager["Journal"]):
    """`<results>.partial`, as lines of JSON: first the format, a hash of each of the `inputs` and
    the `software`, then the valuations of one task to a line, by row index. A line cut short is
    dropped. Of a file of format 1, only the first `plain_rows` are kept."""

    def __init__(
        self,
        out: Path,
        inputs: Mapping[str, str],
        software: Mapping[str, str],
        resume: bool,
        plain_rows: int,
    ) -> None:
        self.path, self._plain_rows = partial_path(out), plain_rows
        self.done: dict[int, Valuation] = {}
        self.notices: list[str] = []
        hashes = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in inputs.items()}
        header: dict[str, Any] = {"format": _FORMAT, **hashes, "software": dict(software)}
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

    def __exit__(self, *failure: object) -> None:
        self._file.close()

    def _append(self, data: object) -> None:
        self._file.write(json.dumps(data).encode() + b"\n")
        self._file.flush()  # Enough for a kill. Syncing is for a power cut.
        if time.monotonic() > self._synced + _SECONDS_BETWEEN_SYNCS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def _load(self, header: Mapping[str, Any]) -> int:
        """Read what is done, and return the length of the sound part."""
        with self.path.open("rb") as file:
            first = file.readline()
            if not first.endswith(b"\n"):
                return 0
            is_old = self._check_header(first, header)
            length = len(first)
            for line in file:
                try:
                    rows = {int(i): Valuation(**fields) for i, fields in json.loads(line).items()}
                except (ValueError, TypeError, AttributeError):
                    break
                if line.endswith(b"\n"):
                    self.done.update(rows)
                    length += len(line)
        if is_old:
            length = self._upgrade(header)
        return length

    def _upgrade(self, header: Mapping[str, object]) -> int:
        """Rewrite a file of format 1, whose writer read fewer kinds of column and skipped less."""
        saved = len(self.done)
        self.done = {i: each for i, each in self.done.items() if i < self._plain_rows}
        self.notices.append(
            f"{self.path.name} does not say which version and plugins priced its rows; "
            "leave out --resume to price them all with these"
        )
        if again := saved - len(self.done):
            self.notices.append(
                f"{again} of its rows may have been read otherwise, and are priced again"
            )
        rows = {index: attrs.asdict(each) for index, each in self.done.items()}
        text = "".join(f"{json.dumps(each)}\n" for each in (header, rows))
        write_whole(self.path, text)
        return len(text)

    def _check_header(self, line: bytes, header: Mapping[str, Any]) -> bool:
        """Whether it is of format 1."""
        try:
            saved = dict(json.loads(line))
            software = dict(saved.get("software", {}))
        except (ValueError, TypeError):
            saved, software = {}, {}
        is_old = saved.get("format") == _FORMAT_WITHOUT_SOFTWARE
        hashes = (name for name in header if name not in ("format", "software"))
        if saved.get("format") != _FORMAT and not is_old:
            why = "this release cannot read it"
        elif changed := [name for name in hashes if saved.get(name) != header[name]]:
            why = f"the {' and '.join(changed)} changed since this run began"
        elif not is_old and (unlike := differences(header["software"], software)):
            why = f"it was begun with another version or other plugins: {unlike}"
        else:
            return is_old
        raise InputError("resume", str(self.path), f"{why}; leave out --resume to start afresh")


def partial_path(out: Path) -> Path:
    return out.with_name(f"{out.name}.partial")
