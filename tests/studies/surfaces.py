"""How often a surface's estimates hold, against Fourier: `python -m tests.studies.surfaces`."""

import argparse
import math
import warnings

import numpy as np

import pidesplit as ps
from pidesplit.reference import fourier_price
from tests.random_jobs import MODELS
from tests.studies.assembled_jobs import study_job
from tests.studies.error_estimates import each_result

CHECKED = 6


def trial(model, seed):
    """(whether it converged, the worst error / tolerance, each error / estimate)."""
    data, random = study_job(model, "european", seed), np.random.default_rng(seed)
    for paid in data["market"].get("cash_dividends", ()):  # Fourier takes only proportional ones.
        paid["share"] = paid.pop("amount") / data["market"]["spot"]
    job = ps.Job.from_dict(data)
    last, spot = job.contract.maturity, job.market.spot
    maturities = last * np.array([*np.sort(10 ** random.uniform(-1.5, 0, 2)), 1])
    reach = abs(math.log(job.contract.strike / spot)) + 0.2 * math.sqrt(last)
    strikes = spot * np.exp(np.linspace(-reach, reach, random.integers(1, 30)))
    solver = ps.Solver(tolerance=job.solver.tolerance, max_work=5e7)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.AccuracyWarning)
        found = ps.surface(job.model, job.market, solver, strikes=strikes, maturities=maturities)
        errors, estimates = [], []
        for k in range(CHECKED):
            # Near the money a short maturity is hardest.
            i = k % 3
            j = random.integers(strikes.size) if k >= 3 else np.abs(strikes - spot).argmin()
            put = ps.Vanilla(option="put", strike=strikes[j], maturity=maturities[i])
            truth = fourier_price(job.model, put, job.market, tolerance=found.tolerance / 1e3)
            errors.append(max(abs(found.puts[i, j] - truth.price) - truth.error_estimate, 0))
            estimates.append(found.error_estimates[i, j])
    return model, seed, found.converged, max(errors) / found.tolerance, np.divide(errors, estimates)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=30_000)
    parser.add_argument("--each", type=int, default=50, help="surfaces for each model")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.each)
    trials = list(
        each_result(trial, [(x, seed) for seed in seeds for x in MODELS], options.workers)
    )
    for model, seed, converged, excess, ratios in trials:
        if ratios.max() > 1:
            print(f"- {model} {seed}: {converged=}, {excess=:.2f}, {ratios.max():.1f} estimates")
    worst = [excess for _, _, converged, excess, _ in trials if converged]
    ratios = np.concatenate([each[-1] for each in trials])
    print(
        f"{len(worst)} of {len(trials)} converged; the worst error was {max(worst):.2f} tolerances"
    )
    print(f"{(ratios <= 1).sum()} of {ratios.size} prices were within their estimates")


if __name__ == "__main__":
    main()
