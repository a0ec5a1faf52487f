"""What a book gains from shared solves and from workers, and what a task and a row cost."""

import functools
import itertools
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import attrs
import numpy as np

import pidesplit as ps
from pidesplit.book import price_many
from pidesplit.book._sharing import value_group
from pidesplit.registry import installed_registry
from tests.benchmarks.timing import duration, interleaved, row, table, timed
from tests.benchmarks.works import EUROPEANS, SSM
from tests.support import KOU, MARKET, PLAIN, ROOT, put

EXAMPLES = ROOT / "docs" / "examples"
KOU_PUT = ps.Job(model=ps.Model(PLAIN.diffusion, [KOU]), market=MARKET, contract=put())


def ladder():
    table(
        "Twenty strikes over one", "Work", "One", "80 to 120", "50 to 200", "Over its slowest row"
    )
    gamma, bates = ps.Job.from_file(EXAMPLES / "variance_gamma.toml"), EUROPEANS["Bates puts"][0][0]
    heston = EUROPEANS["Heston puts"][0][0]
    works = {"variance gamma": gamma, "Heston": heston, "Bates": bates, "SSM": SSM}
    for (name, job), exercise in [*itertools.product(works.items(), ("european", "american"))][:-1]:
        ladders = [
            [
                attrs.evolve(job, contract=put(strike=k, exercise=exercise), solver={})
                for k in strikes
            ]
            for strikes in ([100], np.linspace(80, 120, 20), np.linspace(50, 200, 20))
        ]
        (_, one), *others = interleaved(
            *(functools.partial(prices_alone, x) for x in ladders), budget=0.2
        )
        slowest = max(timed(functools.partial(prices_alone, [x]), 0)[1] for x in ladders[2])
        ratios = (*(each / one for _, each in others), others[1][1] / slowest)
        row(f"{name}, {exercise}", duration(one), *(f"{each:.1f}x" for each in ratios))


def prices_alone(jobs):
    """With no implied volatilities, which for an American take more solves."""
    return value_group(jobs, installed_registry())


# A child's peak memory starts from its parent's, so a small process stands between.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3)
"""


def run_book(job, count, *options):
    """(seconds, peak megabytes) of the whole command. No two rows share a solve."""
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "job.json"), Path(folder, "book.csv")
        files[0].write_text(json.dumps(job.to_dict()))
        files[1].write_text(
            "maturity\n" + "".join(f"{t:.8f}\n" for t in np.linspace(0.5, 1, count))
        )
        book = sys.executable, "-m", "pidesplit", "book", *files, "--out", Path(folder, "out.csv")
        started = time.perf_counter()
        peak = subprocess.check_output([sys.executable, "-c", MEASURED, *book, *options])
        return time.perf_counter() - started, float(peak)


def workers():
    table("`--workers`, with start-up", "Book", "One", "Two", "Gain")
    for count in 100, 600:
        one, two = (run_book(SSM, count, "--workers", n)[0] for n in "12")
        row(f"{count} SSM rows", duration(one), duration(two), f"{one / two:.2f}x")


def overhead():
    """Jobs that are refused at once travel as any other, and take no time to price."""
    from distributed import Client, LocalCluster

    refused = attrs.evolve(SSM, report={"sensitivities": ["nothing"]})
    jobs = [attrs.evolve(refused, contract=put(strike=50 + i)) for i in range(400)]
    table("The cost of a task", "Executor", "A task")

    def measure(name, executor):
        seconds = timed(lambda: price_many(jobs, executor=executor), 6)[1]
        row(name, duration(seconds / len(jobs)))

    measure("none", None)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        measure("two processes", pool)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        measure("Dask, two workers on loopback", client.get_executor(pure=False))


def rows():
    table("Rows", "Rows", "Time", "Peak memory")
    for count in 1, 1000, 10_000:
        seconds, memory = run_book(KOU_PUT, count)
        row(f"{count:,}", duration(seconds), f"{memory:.0f} MB")
