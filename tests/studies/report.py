"""The error study's table, and its list of jobs to look at."""

import math
import statistics
from collections import Counter
from typing import NamedTuple

import numpy as np

from tests.benchmarks.timing import duration
from tests.studies.assembled_jobs import ALL_CONTRACTS, ALL_MODELS
from tests.studies.figures import FIGURES

SLOW_SECONDS = 10
HEADINGS = (
    "Jobs",
    "Count",
    "Independent truth",
    "Undecided",
    "Converged",
    "Converged beyond tolerance",
    "Prices within estimate",
    "Greeks within estimates",
    "Worst error / tolerance",
    "Median estimate / median error",
)


class Summary(NamedTuple):
    """`prices` and `greeks` count the figures whose truth is sharp enough to judge them."""

    count: int
    independent: int
    converged: int
    beyond_tolerance: int
    prices: int
    prices_within: int
    greeks: int
    greeks_within: int
    worst: float
    caution: float


def summary(trials):
    prices = [each for each in trials if each.decided("price")]
    greeks = [each.misses(name) for each in trials for name in FIGURES[1:] if each.decided(name)]
    priced = [each for each in prices if each.grid is not None]
    caution = math.nan
    if priced:
        estimate = statistics.median(each.estimates["price"] for each in priced)
        caution = estimate / max(statistics.median(each.errors["price"] for each in priced), 1e-300)
    ratios = [each.excess("price") / each.tolerance for each in prices if each.converged]
    return Summary(
        count=len(trials),
        independent=sum(each.independent for each in trials),
        converged=sum(each.converged for each in trials),
        beyond_tolerance=sum(each.beyond_tolerance for each in trials),
        prices=len(prices),
        prices_within=sum(not each.misses("price") for each in prices),
        greeks=len(greeks),
        greeks_within=greeks.count(False),
        worst=max(ratios, default=math.nan),
        caution=caution,
    )


def families(trials):
    groups = {
        name: [each for each in trials if name in (each.model, each.contract)]
        for name in (*ALL_CONTRACTS, *ALL_MODELS)
    }
    return {name: group for name, group in groups.items() if group} | {"**all**": trials}


def times_table(trials):
    yield "| Jobs | Median | 99th percentile | Worst |"
    yield "|---|--:|--:|--:|"
    for name, group in families(trials).items():
        seconds = np.quantile([each.seconds for each in group], [0.5, 0.99, 1])
        yield f"| {name} | {' | '.join(map(duration, seconds))} |"


def table(trials):
    yield f"| {' | '.join(HEADINGS)} |"
    yield "|---|" + "--:|" * (len(HEADINGS) - 1)
    for name, group in families(trials).items():
        s = summary(group)
        cells = name, s.count, s.independent, s.count - s.prices, s.converged
        cells += s.beyond_tolerance, f"{s.prices_within} of {s.prices}"
        cells += f"{s.greeks_within} of {s.greeks}", f"{s.worst:.2f}", f"{s.caution:.3g}"
        yield f"| {' | '.join(map(str, cells))} |"


def remarks(trial):
    if trial.failure:
        yield f"failed: {trial.failure}"
    if trial.beyond_tolerance:
        yield f"BEYOND TOLERANCE {trial.tolerance:.2g}"
    if not trial.converged:
        yield "not converged"
    for name in FIGURES:
        if trial.misses(name):
            error, estimate = trial.errors[name], trial.estimates[name]
            yield f"{name} {trial.truths[name]:.6g} off by {error:.2g}, estimate {estimate:.2g}"
    if not trial.decided("price"):
        yield f"undecided: truth good to {trial.uncertainties['price']:.2g}"
    if trial.seconds > SLOW_SECONDS:
        yield f"{trial.seconds:.0f} s"


def report(trials):
    sources = Counter(each.source for each in trials).most_common()
    lines = [*table(trials), "", *times_table(trials), ""]
    lines.append(f"Truths: {', '.join(f'{name} {count}' for name, count in sources)}.")
    lines += [f"The engine took {sum(each.seconds for each in trials):.0f} s.", ""]
    for each in sorted(trials, key=lambda each: (each.model, each.contract, each.seed)):
        if said := "; ".join(remarks(each)):
            lines.append(f"- {each.model} {each.contract} {each.seed} ({each.source}): {said}")
    return "\n".join(lines)
