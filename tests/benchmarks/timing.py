"""Timing and printing."""

import time


def timed(function, budget=1.5):
    """(result, best seconds) over the repeats that fit the budget, after one warm-up."""
    function()
    best, spent = float("inf"), 0.0
    while spent < budget:
        started = time.perf_counter()
        result = function()
        seconds = time.perf_counter() - started
        best, spent = min(best, seconds), spent + seconds
    return result, best


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def table(title, *headers):
    print(f"\n### {title}\n")
    row(*headers)
    row(*["---"] * len(headers))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
