"""How often the error estimates hold: `python -m tests.studies.error_estimates`."""

import argparse
import json
import os
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import ExitStack

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import attrs

import pidesplit as ps
from tests.studies import truth_cache
from tests.studies.assembled_jobs import ALL_CONTRACTS, ALL_MODELS, study_job
from tests.studies.job_sets import FAMILIES, SETS, members
from tests.studies.report import report
from tests.studies.trials import trial
from tests.studies.truths import independent_truth

STORE_EVERY_SECONDS = 5


def each_result(function, arguments, workers):
    """Results as they finish."""
    if workers == 1:
        yield from (function(*each) for each in arguments)
        return
    pool = ProcessPoolExecutor(workers)
    try:
        for future in as_completed([pool.submit(function, *each) for each in arguments]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def keyed_truth(key, job):
    return key, independent_truth(ps.Job.from_dict(job))


def truths_of(chosen, workers, cache=None):
    """Each member's independent truth, or None."""
    jobs = [study_job(*member) for member in chosen]
    keys, known = [truth_cache.job_key(job) for job in jobs], truth_cache.load(cache)
    missing = [(key, job) for key, job in zip(keys, jobs, strict=True) if key not in known]
    fresh, stored = {}, time.monotonic()
    for key, found in each_result(keyed_truth, missing, workers):
        known[key] = fresh[key] = found
        if time.monotonic() > stored + STORE_EVERY_SECONDS:
            truth_cache.store(cache, fresh)
            fresh, stored = {}, time.monotonic()
    truth_cache.store(cache, fresh)
    return [known.get(key) for key in keys]


def trials(chosen, workers=2, cache=None, save=None):
    known = truths_of(chosen, workers, cache)
    arguments = [(*member, found) for member, found in zip(chosen, known, strict=True)]
    finished = []
    with ExitStack() as stack:
        lines = save and stack.enter_context(open(save, "w", encoding="utf-8"))
        for each in each_result(trial, arguments, workers):
            finished.append(each)
            if lines:
                print(json.dumps(attrs.asdict(each)), file=lines, flush=True)
    return finished


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--set", choices=SETS, default="final")
    add("--first-seed", type=int, help="in place of the set's own, for a fresh set")
    add("--families", choices=FAMILIES, default="all")
    add("--models", nargs="+", choices=ALL_MODELS, default=ALL_MODELS)
    add("--contracts", nargs="+", choices=ALL_CONTRACTS, default=ALL_CONTRACTS)
    add("--limit", type=int, help="only this many jobs, spread over the families")
    add("--workers", type=int, default=2)
    add("--truths", metavar="FILE.json", help="a cache of the independent truths")
    add("--truths-only", action="store_true", help="fill the cache and price nothing")
    add("--save", metavar="FILE.jsonl", help="one line for each trial")
    options = parser.parse_args(arguments)
    chosen = members(
        options.set, options.models, options.contracts, options.first_seed, options.families
    )
    chosen = chosen[: options.limit]
    if options.truths_only:
        known = truths_of(chosen, options.workers, options.truths)
        print(f"{len(known) - known.count(None)} of {len(known)} jobs have an independent truth")
    else:
        print(report(trials(chosen, options.workers, options.truths, options.save)))


if __name__ == "__main__":
    main()
