"""Past a limit the command line refuses before it allocates, even with little memory to spare."""

import json
import subprocess
import sys

import pytest

from tests.support import ROOT, case_job

# Each refusal runs with only 250 MB more address space than the loaded program has.
CAPPED = """
import contextlib, io, json, resource, sys
import pidesplit.cli, pidesplit.engine._pricing
pidesplit.Registry()
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 250_000_000,) * 2)
for arguments in json.loads(sys.argv[1]):
    sys.argv[1:], said = arguments, io.StringIO()
    try:
        with contextlib.redirect_stderr(said):
            pidesplit.cli.main()
    except SystemExit as stop:
        print(json.dumps([stop.code, said.getvalue()]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is read from /proc")
def test_limits_under_a_memory_cap(tmp_path):
    job = case_job("ssm_fractional")

    def changed(table, **fields):
        return json.dumps(job | {table: fields if table == "solver" else job[table] | fields})

    files = {
        "brackets.json": ('{"a":' + "[" * 1_000_000, "nested deeper"),
        "brackets.toml": ("a = " + "[" * 1_000_000, "nested deeper"),
        "dots.toml": ("a." * 1_000_000 + "a = 1", "nested deeper"),
        "grid.json": (changed("solver", grid={"spot": 5000, "variance": 500, "time": 9}), "limit"),
        "steps.json": (changed("solver", grid={"spot": 9, "variance": 9, "time": 1e12}), "at most"),
        "count.json": (changed("contract", barrier={"lower": 9, "monitoring": 1e12}), "at most"),
        "dates.json": (changed("contract", exercise=[0.5] * 20_001), "the limit is 20,000"),
        "legs.json": (changed("model", jumps=job["model"]["jumps"] * 51), "the limit is 100"),
        "huge.toml": ("", "limit of 10 MB"),
        "rows.csv": ("strike\n" + "100\n" * 1_000_001, "limit of 1,000,000"),
        "wide.csv": ("strike" + ",x" * 2000 + "\n1\n", "more columns"),
        "commas.csv": ("strike\n100" + "," * 40_000_000, "characters a row"),
        "huge.csv": ("", "limit of 200 MB"),
    }
    commands = []
    for name, (text, _) in files.items():
        with (tmp_path / name).open("w") as file:
            file.write(text) if text else file.truncate(10**10)
        as_book = ["book", str(ROOT / "docs/examples/ssm.toml"), name, "--out", "out"]
        commands.append(as_book if name.endswith(".csv") else ["price", name])
    printed = subprocess.check_output(
        [sys.executable, "-c", CAPPED, json.dumps(commands)], cwd=tmp_path
    )
    for (name, (_, rule)), line in zip(files.items(), printed.splitlines(), strict=True):
        status, said = json.loads(line)
        assert (name, status, rule in said) == (name, 2, True), said
