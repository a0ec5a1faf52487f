"""Which random jobs a study prices."""

import math

from tests.random_jobs import CONTRACTS, MODELS

# Jobs in the final set, in the order of CONTRACTS. Families that are cheap and have an independent
# truth get the most.
COUNTS = {
    "black_scholes": (90, 70, 330, 70, 170, 120, 70, 90, 24),
    "merton": (60, 45, 45, 50, 10, 8, 50, 6, 8),
    "kou": (55, 45, 45, 45, 100, 70, 45, 6, 8),
    "variance_gamma": (90, 55, 40, 50, 12, 10, 50, 6, 8),
    "cgmy": (75, 55, 40, 50, 12, 10, 50, 6, 8),
    "heston": (170, 80, 26, 45, 36, 30, 45, 6, 6),
    "bates": (75, 45, 14, 25, 8, 8, 25, 4, 4),
    "ssm": (95, 55, 8, 30, 8, 8, 32, 4, 4),
}
# The first seed and the share of COUNTS. The estimator's constants are chosen on `tuning` alone.
SETS = {"tuning": (0, 0.36), "final": (10_000, 1.0)}


def members(name, models=MODELS, contracts=CONTRACTS, first_seed=None):
    """(model, contract, seed) for each job, ordered so that any leading part is a fair sample."""
    first, share = SETS[name]
    first = first if first_seed is None else first_seed
    placed = []
    for model in models:
        for contract in contracts:
            count = math.ceil(share * COUNTS[model][CONTRACTS.index(contract)])
            placed += [((i + 0.5) / count, model, contract, first + i) for i in range(count)]
    return [entry[1:] for entry in sorted(placed)]
