"""The kernels give the same prices however they are compiled, and stay inside their arrays."""

import json
import os
import subprocess
import sys

import attrs
import pytest

import pidesplit as ps
from tests.support import HESTON, KOU, MARKET, MERTON, PLAIN, ROOT, SKEW, on_grid, put, tempered

CASCADE = [tempered("up", -2.5, clock="right"), tempered("down", 0.5, clock="left")]
OUT = put(barrier=ps.Barrier(lower=80), exercise="american")
# Between them they run every kernel, on counts of lines that do and do not fill their lanes.
JOBS = [
    (ps.Model(PLAIN.diffusion, [KOU, MERTON]), put(exercise="american"), on_grid(16, 2)),
    (ps.Model(HESTON, [attrs.evolve(MERTON, clock="variance")]), put(), on_grid(17, 2, 7)),
    (ps.Model(SKEW, CASCADE), put(), on_grid(9, 2, 8)),
    (ps.Model(HESTON, [tempered("up", -2), tempered("down", 1.2)]), OUT, on_grid(12, 2, 9)),
    (ps.Model(PLAIN.diffusion, [tempered("up", 0.5), tempered("down", 1.2)]), OUT, on_grid(12, 2)),
]
COMPLEX = [
    (ps.Model(HESTON, [KOU, MERTON]), put(), on_grid(12, 3, 4, pade=(2, 2))),
    (ps.Model(PLAIN.diffusion, [KOU]), put(), on_grid(12, 3, pade=(1, 2))),
]


def prices(jobs):
    found = [ps.price(model, contract, MARKET, solver).price for model, contract, solver in jobs]
    model, _, solver = JOBS[2]
    return [*found, ps.surface(model, MARKET, solver, strikes=[100], maturities=[1]).puts.item()]


@pytest.mark.filterwarnings("ignore::pidesplit.AccuracyWarning")
@pytest.mark.parametrize(
    "settings",
    [
        pytest.param({"NUMBA_DISABLE_JIT": "1"}, id="as plain Python"),
        pytest.param({"NUMBA_BOUNDSCHECK": "1"}, id="with checks", marks=pytest.mark.slow),
        pytest.param({"NUMBA_CPU_NAME": "generic"}, id="with no masks", marks=pytest.mark.slow),
    ],
)
def test_prices_do_not_depend_on_the_compilation(settings, tmp_path):
    script = f"from {__name__} import *; print(json.dumps(prices(JOBS + COMPLEX)))"
    environment = os.environ | settings | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == pytest.approx(prices(JOBS + COMPLEX), rel=1e-9)
