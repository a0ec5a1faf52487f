"""Independent truths, kept in a JSON file under a hash of the job. Null means there is none."""

import hashlib
import json
import os
from pathlib import Path

from tests.studies.figures import Truth


def job_key(job):
    return hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()[:24]


def load(path):
    if path is None or not Path(path).exists():
        return {}
    entries = json.loads(Path(path).read_text())
    return {key: entry and Truth(**entry) for key, entry in entries.items()}


def store(path, truths):
    """Keeps what another run has added, and never shows a reader half a file."""
    if path is not None and truths:
        entries = {key: each and each._asdict() for key, each in (load(path) | truths).items()}
        partial = Path(f"{path}.{os.getpid()}.partial")
        partial.write_text(json.dumps(entries))
        partial.replace(path)
