"""One random job, priced and set beside its truth."""

import math
import time
import warnings

import attrs

import pidesplit as ps
from tests.studies.assembled_jobs import study_job
from tests.studies.figures import FIGURES, truth
from tests.studies.truths import estimates_of, figures_of, finer_solve, independent_truth

# A truth less certain than this share of the tolerance cannot show that the tolerance was met.
DECISIVE = 0.2


@attrs.frozen(kw_only=True)
class Trial:
    """The five mappings have the keys of FIGURES. `failure` is what the engine raised."""

    model: str
    contract: str
    seed: int
    job: dict
    source: str
    independent: bool
    results: dict
    truths: dict
    uncertainties: dict
    errors: dict
    estimates: dict
    tolerance: float
    converged: bool
    seconds: float
    grid: dict | None
    failure: str | None = None

    def excess(self, name):
        """The part of the error that the truth's uncertainty cannot explain; NaN with no truth."""
        return max(self.errors[name] - self.uncertainties[name], 0.0)

    @property
    def beyond_tolerance(self):
        return self.converged and self.excess("price") > self.tolerance

    def misses(self, name):
        """An estimate that is NaN misses too."""
        return math.isfinite(self.truths[name]) and not self.excess(name) <= self.estimates[name]

    def decided(self, name):
        """Whether the truth is sharp enough to judge this figure. A miss always counts.

        A Greek has no tolerance, so its truth must be within its estimate, or good to five digits.
        """
        if name == "price":
            needed = DECISIVE * self.tolerance
        else:
            needed = max(1e-5 * abs(self.truths[name]), 1e-8, self.estimates[name])
        return self.uncertainties[name] <= needed or self.misses(name)


def trial(model, contract, seed, known=...):
    """`known` is the job's independent truth, or None if it has none. By default it is sought."""
    data = study_job(model, contract, seed)
    job, unknown = ps.Job.from_dict(data), [math.nan] * len(FIGURES)
    known = independent_truth(job) if known is ... else known
    results, estimates, started = unknown, unknown, time.perf_counter()
    outcome = {"converged": False, "grid": None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ps.AccuracyWarning)
        try:
            result = job.price()
            results, estimates = figures_of(result), estimates_of(result)
            outcome = {"converged": bool(result.converged), "grid": attrs.asdict(result.grid)}
            outcome["seconds"] = result.seconds
            known = known or finer_solve(job, result)
        except ps.SolverError as error:
            outcome.setdefault("seconds", time.perf_counter() - started)
            outcome["failure"] = str(error)
    known = known or truth("none", unknown, unknown, independent=False)
    columns = {
        "results": results,
        "truths": known.values,
        "uncertainties": known.uncertainties,
        "errors": [abs(a - b) for a, b in zip(results, known.values, strict=True)],
        "estimates": estimates,
    }
    return Trial(
        model=model,
        contract=contract,
        seed=seed,
        job=data,
        source=known.source,
        independent=known.independent,
        tolerance=job.solver.tolerance,
        **{key: dict(zip(FIGURES, map(float, row), strict=True)) for key, row in columns.items()},
        **outcome,
    )
