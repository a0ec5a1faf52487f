"""Seeded random jobs over all models and contracts, as plain data."""

import math

import numpy as np

MODELS = "black_scholes", "merton", "kou", "variance_gamma", "cgmy", "heston", "bates", "ssm"
CONTRACTS = (
    "european",
    "digital",
    "american",
    "bermudan",
    "barrier",
    "touch",
    "discrete_barrier",
    "window_barrier",
    "american_barrier",
)


def random_job(model, contract, seed):
    rng = np.random.default_rng([MODELS.index(model), CONTRACTS.index(contract), seed])
    maturity = log_uniform(rng, 0.05, 3)
    market = {"spot": 100.0, "rate": rng.uniform(-0.02, 0.1), "dividend": rng.uniform(0, 0.06)}
    terms = random_contract(rng, contract, maturity)
    return {
        "market": market,
        "model": random_model(rng, model),
        "contract": terms,
        "solver": {"tolerance": (1e-4 if "payout" in terms else 1e-3) * log_uniform(rng, 0.3, 2)},
    }


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def tempered_leg(rng, side, **fields):
    """A leg that adds a volatility of 4% to 18%."""
    alpha = rng.choice([-2, -1, 0, 1]) if rng.random() < 0.35 else rng.uniform(-2, 1.9)
    decay = log_uniform(rng, 4, 40)
    intensity = rng.uniform(0.04, 0.18) ** 2 * decay ** (2 - alpha) / math.gamma(2 - alpha)
    terms = {"side": side, "intensity": intensity, "decay": decay, "alpha": float(alpha)}
    return {"type": "tempered_stable", **terms, **fields}


def random_model(rng, name):
    uniform = rng.uniform
    diffusion = {"type": "black_scholes", "sigma": uniform(0.05, 0.45)}
    jumps = []
    if name in ("heston", "bates"):
        diffusion = {
            "type": "heston",
            "v0": log_uniform(rng, 0.008, 0.2),
            "kappa": log_uniform(rng, 0.4, 5),
            "theta": log_uniform(rng, 0.015, 0.15),
            "sigma_v": log_uniform(rng, 0.1, 1.2),
            "rho": uniform(-0.9, 0.3),
        }
    if name in ("merton", "bates"):
        terms = {"mean": uniform(-0.4, 0.1), "stdev": uniform(0.05, 0.4)}
        jumps = [{"type": "merton", "intensity": log_uniform(rng, 0.1, 2), **terms}]
    if name == "kou":
        terms = {"decay_up": log_uniform(rng, 4, 40), "decay_down": log_uniform(rng, 2, 25)}
        intensity = log_uniform(rng, 0.2, 5)
        jumps = [{"type": "kou", "intensity": intensity, "p_up": uniform(0.1, 0.7), **terms}]
    if name == "variance_gamma":
        terms = {"nu": log_uniform(rng, 0.03, 0.6), "theta": uniform(-0.3, 0.05)}
        jumps = [{"type": "variance_gamma", "sigma": uniform(0.1, 0.3), **terms}]
    if name == "cgmy":
        jumps = [tempered_leg(rng, "up"), tempered_leg(rng, "down")]
    if name in ("variance_gamma", "cgmy"):
        diffusion["sigma"] = 0.0 if rng.random() < 0.6 else uniform(0.03, 0.2)
    if name == "ssm":
        diffusion = {
            "type": "stochastic_skew",
            "sigma": uniform(0.03, 0.2),
            "kappa": log_uniform(rng, 0.4, 4),
            "sigma_v": log_uniform(rng, 0.4, 2.5),
            "rho_right": uniform(0, 0.8),
            "rho_left": uniform(-0.8, 0),
            "v_right": log_uniform(rng, 0.3, 2),
            "v_left": log_uniform(rng, 0.3, 2),
        }
        activity = "sqrt" if rng.random() < 0.8 else "linear"
        sides = ("up", "right"), ("down", "left")
        jumps = [tempered_leg(rng, side, clock=clock, activity=activity) for side, clock in sides]
    return {"diffusion": diffusion, "jumps": jumps}


def random_contract(rng, name, maturity):
    spread = 0.22 * math.sqrt(maturity)
    option = "put" if rng.random() < (0.75 if "american" in name else 0.5) else "call"
    strike = 100 * math.exp(spread * rng.uniform(-1.2, 1.2))
    terms = {"type": "vanilla", "option": option, "strike": strike, "maturity": maturity}
    if name == "digital":
        terms.update(type="digital", payout=1.0)
    if name == "touch":
        terms = {"type": "cash", "payout": 1.0, "maturity": maturity}
    if name == "bermudan":
        terms["exercise"] = int(rng.integers(2, 13))
    if "american" in name:
        terms["exercise"] = "american"
    if name == "touch" or "barrier" in name:
        levels = {
            "lower": 100 * math.exp(-spread * rng.uniform(0.15, 2)),
            "upper": 100 * math.exp(spread * rng.uniform(0.15, 2)),
        }
        sides = [["lower"], ["upper"], ["lower", "upper"]][rng.integers(3)]
        barrier = terms["barrier"] = {side: levels[side] for side in sides}
        barrier["knock"] = "in" if rng.random() < 0.3 else "out"
        if name != "touch" and rng.random() < 0.3:
            barrier["rebate"] = rng.uniform(0.5, 3)
        if name == "discrete_barrier":
            barrier["monitoring"] = int(rng.integers(2, 25))
        if name == "window_barrier":
            start, end = maturity * rng.uniform(0.1, 0.5), maturity * rng.uniform(0.6, 0.9)
            barrier["window"] = [[0, end], [start, end], [start, maturity]][rng.integers(3)]
    return terms
