"""Black-Scholes truths for stepped levels, rebates by side or at maturity, and two barriers.

Between two steps of the levels, `Lognormal` has the density of the paths that stay inside. A
knock-in is the knock-out less the knock-out on the levels of both. Barriers must have no window.
"""

import math
from itertools import pairwise

import numpy as np

import pidesplit as ps
from tests.studies.figures import from_two
from tests.studies.lognormal import Lognormal


def corridor_truth(job):
    coarse, fine = (Corridors(job, order).figures(step) for order, step in ((7, 0.03), (10, 0.02)))
    return from_two("images by steps", coarse, fine)


class Corridors(Lognormal):
    def __init__(self, job, order):
        super().__init__(job, order)
        levels = [level for each in self.contract.barriers() for level in (each.lower, each.upper)]
        curves = [level for level in levels if isinstance(level, ps.TermStructure)]
        knots = {time for curve in curves for time in curve.times[:-1]}
        maturity = self.contract.maturity
        self.stages = list(pairwise([0, *sorted(t for t in knots if t < maturity), maturity]))

    def figures(self, step):
        return super().figures(step * math.sqrt(self.stages[0][1] / self.contract.maturity))

    def with_barrier(self, x):
        by_knock = {barrier.knock: barrier for barrier in self.contract.barriers()}
        out = by_knock.get("out")
        value = self.staying(x, [out], 0, out) if out else self.european(x, self.contract.maturity)
        if "in" in by_knock:
            value -= self.staying(x, by_knock.values(), by_knock["in"].rebate, None)
        return value

    def levels(self, barriers, stage):
        time = sum(self.stages[stage]) / 2

        def logs(side):
            levels = (getattr(each, side) for each in barriers if getattr(each, side))
            return [self.log(each if isinstance(each, float) else each.at(time)) for each in levels]

        return max(logs("lower"), default=-math.inf), min(logs("upper"), default=math.inf)

    def staying(self, x, barriers, less, paying, stage=0):
        """The payoff `less` an amount if no level is hit, and else the rebates of `paying`."""
        if stage == len(self.stages):
            return self.european(x, 0) - less
        (start, end), is_last = self.stages[stage], stage == len(self.stages) - 1
        lower, upper = self.levels(barriers, stage)
        rebates = np.array([paying.rebate_for(s) if paying else 0.0 for s in ("lower", "upper")])
        deferred = paying is not None and paying.rebate_at == "maturity"
        rebates *= math.exp(-self.rate * (self.contract.maturity - start)) if deferred else 1
        values = np.where(x <= lower, *rebates)
        # Today's stencil may cross a barrier, where the formulas continue smoothly.
        alive = ((lower < x) & (x < upper)) | (stage == 0)
        if not alive.any():
            return values
        x, time = x[alive], end - start
        breaks = self.kinks if is_last else self.levels(barriers, stage + 1)
        y, weights = self.nodes(x, time, [lower, upper, *breaks])
        inside = (lower < y) & (y < upper)
        y, weights = y[inside], weights[inside]
        later = self.staying(y, barriers, less, paying, stage + 1)
        self.lower, self.upper = lower, upper
        values[alive] = self.surviving(x, y, time) @ (weights * later)
        values[alive] += self.at_hit(x, time, rebates, 0 if deferred else self.rate)
        return values
