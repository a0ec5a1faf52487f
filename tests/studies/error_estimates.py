"""How often the error estimate holds: `python -m tests.studies.error_estimates`."""

import itertools
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import attrs
import numpy as np

import pidesplit as ps
from pidesplit.reference import fourier_price
from tests.random_jobs import CONTRACTS, MODELS, random_job

# The estimator's constants were chosen on seeds below 100.
SEEDS = range(100, 104)


class Trial(NamedTuple):
    model: str
    contract: str
    seed: int
    error: float
    estimate: float
    tolerance: float
    converged: bool
    seconds: float


def trial(model, contract, seed):
    job = ps.Job.from_dict(random_job(model, contract, seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.AccuracyWarning)
        result = job.price()
        if contract in ("european", "digital"):
            truth = fourier_price(job.model, job.contract, job.market).price
        else:
            tolerance = min(result.tolerance, max(result.error_estimate, 1e-9)) / 30
            finer = ps.Solver(tolerance=tolerance, max_work=3e8 if result.seconds < 1 else 2e9)
            truth = attrs.evolve(job, solver=finer).price().price
    figures = result.error_estimate, result.tolerance, result.converged, result.seconds
    return Trial(model, contract, seed, abs(result.price - truth), *figures)


def trials(models=MODELS, seeds=SEEDS):
    with ProcessPoolExecutor(2) as pool:
        return list(
            pool.map(trial, *zip(*itertools.product(models, CONTRACTS, seeds), strict=True))
        )


def summary(group):
    """(jobs, converged, within the estimate, the worst error over tolerance when converged)."""
    worst = max(each.error / each.tolerance for each in group if each.converged)
    within = sum(each.error <= each.estimate for each in group)
    return len(group), sum(each.converged for each in group), within, worst


def main():
    results = trials()
    print("| Jobs | Count | Converged | Within the estimate", end=" ")
    print("| Worst error / tolerance | Median error / estimate |")
    print("|---|--:|--:|--:|--:|--:|")
    groups = {
        name: [each for each in results if name in each[:2]] for name in (*CONTRACTS, *MODELS)
    }
    for name, group in (groups | {"**all**": results}).items():
        count, converged, within, worst = summary(group)
        median = np.median([each.error / max(each.estimate, 1e-300) for each in group])
        print(f"| {name} | {count} | {converged} | {within} | {worst:.2f} | {median:.2f} |")
    for each in results:
        if each.error > each.estimate or not each.converged or each.seconds > 10:
            print(each)


if __name__ == "__main__":
    main()
