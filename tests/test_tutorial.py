"""The tutorial, followed word for word."""

import os
import re
import site
import subprocess
import venv
from pathlib import Path

from tests.support import ROOT

ACTION = re.compile(r"^`([\w./]+)`\n\n```\w+\n(.*?)^```|^\$ ([^\n]*)", re.DOTALL | re.MULTILINE)


def test_the_tutorial(tmp_path):
    # A new environment that borrows this one's packages, so that it needs no network.
    folder, environment = tmp_path / "plugin", tmp_path / "venv"
    venv.create(environment)
    (packages,) = environment.glob("lib/*/site-packages")
    borrowed = (f"import site; site.addsitedir({path!r})\n" for path in site.getsitepackages())
    (packages / "borrowed.pth").write_text("".join(borrowed))
    programs = "".join(
        f'{name}() {{ python -m {name} "$@"; }}; ' for name in ("pip", "pidesplit", "pytest")
    )
    variables = os.environ | {
        "PATH": f"{environment / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "PIP_NO_INDEX": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this flag's variable in reverse.
    }
    printed = ""
    for name, text, line in ACTION.findall(Path(ROOT, "docs", "tutorial.md").read_text()):
        if name:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
            continue
        options = {"cwd": folder, "env": variables, "capture_output": True, "text": True}
        done = subprocess.run(programs + line, shell=True, check=False, **options)
        assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
        printed += done.stdout
    for sign in (
        r"nts: (\d+) of \1 checks",
        r"0\.005, met",
        r"black: (\d+) of \1 checks",
        "1 passed",
    ):
        assert re.search(sign, printed)
