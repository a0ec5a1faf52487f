"""Black-Scholes truths: continuous barriers, windows, rebates and one cash dividend.

The density of the paths that miss the barriers, and the value of a payment at the hit, have closed
forms by the method of images. The payoff is integrated against that density by Gauss's rule, which
gives the textbook formulas to rounding and extends to windows. x is log(S / spot) throughout.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr

from tests.studies.figures import by_spot, from_two, gauss_panels, linear_pieces, with_theta

DEVIATIONS = 9
STENCIL = np.arange(-3, 4)
SLOPE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60
BEND = np.array([2, -27, 270, -490, 270, -27, 2]) / 180


def lognormal_truth(job):
    coarse, fine = (Lognormal(job, order).figures(step) for order, step in ((8, 0.03), (12, 0.02)))
    plain = job.contract.barrier is not None and job.contract.barrier.window is None
    return from_two("images" if plain else "quadrature", coarse, fine)


class Lognormal:
    def __init__(self, job, order):
        self.market, self.contract, self.order = job.market, job.contract, order
        self.sigma, self.rate = job.model.diffusion.sigma, job.market.rate
        self.drift = self.rate - job.market.dividend - self.sigma**2 / 2
        # A drift piles the value up against a barrier within this distance.
        self.layer = self.sigma**2 / (abs(self.drift) + self.sigma**2)
        self.pieces = linear_pieces(job.contract)
        self.kinks = [self.log(piece[0]) for piece in self.pieces[1:]]

    def log(self, level):
        return math.log(level / self.market.spot)

    def figures(self, step):
        """The formulas continue smoothly past a barrier, so a stencil may cross one."""
        market, barrier = self.market, self.contract.barrier
        step *= min(self.sigma * math.sqrt(self.contract.maturity) / 3, self.layer)
        values = (self.with_barrier if barrier else self.with_dividend)(step * STENCIL)
        figures = by_spot(values[3], SLOPE @ values / step, BEND @ values / step**2, market.spot)
        return with_theta(*figures, market.spot, self.rate, market.dividend, self.sigma)

    def european(self, x, time):
        spots = self.market.spot * np.exp(x)
        if time <= 0:
            return self.contract.value(spots)
        width, total = self.sigma * math.sqrt(time), 0
        for low, high, constant, slope in self.pieces:
            with np.errstate(divide="ignore"):
                a, b = ((np.log(spots / end) + self.drift * time) / width for end in (low, high))
            shares = math.exp(-self.market.dividend * time) * (ndtr(a + width) - ndtr(b + width))
            total += constant * math.exp(-self.rate * time) * (ndtr(a) - ndtr(b))
            total += slope * spots * shares
        return total

    def with_dividend(self, x):
        (paid,) = self.market.cash_dividends
        share, left = paid.amount / self.market.spot, self.contract.maturity - paid.time
        strikes = [math.log(math.exp(kink - self.drift * left) + share) for kink in self.kinks]
        y, weights = self.nodes(x, paid.time, [math.log(share), *strikes])
        after = self.european(np.log(np.maximum(np.exp(y) - share, 1e-200)), left)
        return self.density(x, y, paid.time) @ (weights * after)

    def with_barrier(self, x):
        barrier, maturity = self.contract.barrier, self.contract.maturity
        self.lower = self.log(barrier.lower) if barrier.lower else -math.inf
        self.upper = self.log(barrier.upper) if barrier.upper else math.inf
        start, end = barrier.span(maturity)
        knock_in = barrier.knock == "in"
        if start == 0:
            out = self.knock_out(x, end, maturity - end)
        else:
            y, weights = self.nodes(x, start, [self.lower, self.upper])
            inside = (self.lower < y) & (y < self.upper)
            values = np.full(y.size, 0.0 if knock_in else barrier.rebate)
            if inside.any():
                values[inside] = self.knock_out(y[inside], end - start, maturity - end)
            out = self.density(x, y, start) @ (weights * values)
        return self.european(x, maturity) - out if knock_in else out

    def knock_out(self, x, time, left):
        """The knock-out, or for a knock-in what it lacks of the European."""
        barrier = self.contract.barrier
        y, weights = self.nodes(x, time, [self.lower, self.upper, *self.kinks])
        inside = (self.lower < y) & (y < self.upper)
        y, weights = y[inside], weights[inside]
        values = self.european(y, left)
        if barrier.knock == "in":
            values, rebate = values - barrier.rebate * math.exp(-self.rate * left), 0
        else:
            rebate = self.at_hit(x, time, [barrier.rebate] * 2, self.rate)
        return self.surviving(x, y, time) @ (weights * values) + rebate

    def surviving(self, x, y, time):
        """The same as `density`, for the paths that miss both barriers."""
        density = 0
        for shift in self.shifts(time):
            mirror = self.lower if math.isfinite(self.lower) else self.upper
            density += self.density(x, y, time, x + shift)
            density -= self.density(x, y, time, 2 * mirror - x + shift)
        return density

    def shifts(self, time):
        width = self.upper - self.lower
        if math.isinf(width):
            return [0.0]
        count = math.ceil(DEVIATIONS * self.sigma * math.sqrt(time) / (2 * width)) + 1
        return 2 * width * np.arange(-count, count + 1)

    def density(self, x, y, time, image=None):
        """The discounted density from each x (rows) to each y, or that of its image."""
        image = x if image is None else image
        variance = self.sigma**2 * time
        exponent = -((y - image[:, None] - self.drift * time) ** 2) / (2 * variance)
        exponent += (self.drift / self.sigma**2 * (image - x))[:, None] - self.rate * time
        return np.exp(exponent) / math.sqrt(2 * math.pi * variance)

    def at_hit(self, x, time, rebates, rate):
        """The lower and upper rebates, discounted from the hit. `speed` can be imaginary."""
        variance, total = self.sigma**2, 0
        speed = np.sqrt(complex(self.drift**2 + 2 * rate * variance))
        for level, inward, rebate in (self.lower, 1, rebates[0]), (self.upper, -1, rebates[1]):
            for shift in self.shifts(time) if math.isfinite(level) else ():
                sign = 1 if shift >= 0 else -1
                distance = sign * (inward * (x - level) + shift)
                for root in speed, -speed:
                    chance = log_ndtr((root * time - distance) / math.sqrt(variance * time))
                    tilt = (self.drift * (level - x) - root * distance) / variance
                    total += rebate * sign * np.exp(tilt + chance).real
        return total

    def nodes(self, x, time, breaks):
        """Nodes and weights over where the paths from x end, graded towards each break."""
        width = self.sigma * math.sqrt(time)
        low = x.min() + self.drift * time - DEVIATIONS * width
        high = x.max() + self.drift * time + (DEVIATIONS + width) * width
        grading = width * 0.4 ** np.arange(8)
        edges = [np.linspace(low, high, math.ceil((high - low) / width) + 1)]
        edges += [each + np.concatenate([-grading, [0], grading]) for each in breaks]
        return gauss_panels(np.unique(np.concatenate(edges).clip(low, high)), self.order)
