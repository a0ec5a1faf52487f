"""Legs as a user would copy them from a book: by their exponent, or by their density."""

import math
from collections.abc import Callable

import attrs
import numpy as np
from scipy import special

import pidesplit as ps


@attrs.frozen(kw_only=True)
class ByExponent(ps.Leg):
    type = "by_exponent"
    formula: Callable
    edges: tuple = (-math.inf, math.inf)

    def exponent(self, z):
        return self.formula(z)

    def strip(self):
        return self.edges


@attrs.frozen(kw_only=True)
class ByDensity(ps.Leg):
    type = "by_density"
    formula: Callable

    def density(self, y):
        return self.formula(y)


def meixner(alpha=0.3, beta=-1, delta=0.4, **fields):
    def formula(z):
        return 2 * delta * np.log(math.cos(beta / 2) / np.cos((alpha * z + beta) / 2))

    edges = (-math.pi - beta) / alpha, (math.pi - beta) / alpha
    return ByExponent(formula=formula, edges=edges, **fields)


def tempered_normal(index, alpha=15, beta=-5, delta=None, **fields):
    """Normal tempered stable. By default its variance is about 0.02."""
    delta = delta or 0.02 / index * alpha ** (2 - index)

    def formula(z):
        at_zero = (alpha**2 - beta**2) ** (index / 2)
        return delta * (at_zero - (alpha**2 - (beta + z) ** 2) ** (index / 2))

    return ByExponent(formula=formula, edges=(-alpha - beta, alpha - beta), **fields)


def hyperbolic(lam, alpha=15, beta=-5, delta=0.3, scaled=True, **fields):
    """Generalized hyperbolic, by `kve` if `scaled` and otherwise by `kv`."""

    def log_bessel(z):
        root = np.sqrt(alpha**2 - (beta + z) ** 2)
        if scaled:
            return np.log(special.kve(lam, delta * root)) - delta * root - lam * np.log(root)
        return np.log(special.kv(lam, delta * root)) - lam * np.log(root)

    def formula(z):
        return log_bessel(z) - log_bessel(0.0)

    return ByExponent(formula=formula, edges=(-alpha - beta, alpha - beta), **fields)
