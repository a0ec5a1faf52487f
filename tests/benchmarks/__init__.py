"""Benchmarks: `python -m tests.benchmarks`. Times are compared only within one run."""

import os

# One thread each. Set before NumPy loads.
for name in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ[name] = "1"
