import csv
import io

import pytest

from tests.support import ROOT

JOB = ROOT / "docs" / "examples" / "variance_gamma.toml"


@pytest.fixture
def book(run, tmp_path):
    """Price a book, given as text or bytes, for (status, result rows, stdout and stderr)."""

    def book(content, *options, job=JOB):
        path, out = tmp_path / "book.csv", tmp_path / "out.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        status, printed, errors = run("book", job, path, "--out", out, *options)
        text = out.read_bytes().decode() if out.exists() else ""
        return status, list(csv.DictReader(io.StringIO(text, newline=""))), printed + errors

    return book
