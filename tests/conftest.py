import os

# Set before NumPy loads: test processes run side by side, and the matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=20, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def run(monkeypatch, capsys):
    """Run the command line in this process, for its exit status and its two streams."""
    from pidesplit.cli import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["pidesplit", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run
