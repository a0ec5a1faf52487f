"""Print the tables of docs/benchmarks.md."""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

from tests.benchmarks import books, fits, races, scaling

SECTIONS = {
    section.__name__: section
    for section in (
        races.accuracy,
        races.three_d,
        fits.parameters,
        fits.leverage,
        fits.surfaces,
        scaling.slow_jobs,
        scaling.threads,
        scaling.nodes,
        scaling.steps,
        scaling.start,
        books.ladder,
        books.workers,
        books.overhead,
        books.rows,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m tests.benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="*", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--plot", type=Path, help="draw work against precision in this file")
    options = parser.parse_args()
    packages = "pidesplit", "numba", "numpy", "QuantLib", "fourier-option-pricer"
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    for name in options.only:
        SECTIONS[name]()
    if options.plot:
        races.work_precision(options.plot)
