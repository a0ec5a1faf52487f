"""Timing and printing."""

import gc
import timeit

import numpy as np


def interleaved(*functions, budget=1.0, rounds=3):
    """(result, median seconds) for each function. After a warm-up they take turns, so that a busy
    moment slows them all, for about `budget` seconds each and at least these `rounds`."""
    results, times = [function() for function in functions], []
    while len(times) < rounds or np.sum(times) < budget * len(functions):
        times.append([_warm_seconds(function) for function in functions])
    return list(zip(results, np.median(times, axis=0), strict=True))


def _warm_seconds(function):
    """A quick call is timed a second time, since the one before has emptied the caches."""
    timer = timeit.Timer(function, "gc.enable()", globals={"gc": gc})
    first = timer.timeit(1)
    return first if first > 0.2 else timer.timeit(1)


def timed(function, budget=1.0):
    return interleaved(function, budget=budget)[0]


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def table(title, *headers):
    print(f"\n### {title}\n")
    row(*headers)
    row(*["---"] * len(headers))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
