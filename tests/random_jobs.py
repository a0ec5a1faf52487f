"""Seeded random jobs over all models and contracts, out to the edges of use, as plain data."""

import math

import numpy as np

from tests.studies.exercise_integral import boundary_over_strike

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
SPOT = 100.0
MOST_TOTAL_VARIANCE = 6.0
MOST_SIGMA_V = 3.0
# The share of barriers, and of Black-Scholes Americans, with the spot within 0.1% of the boundary.
BESIDE_A_BOUNDARY = 0.3


def random_job(model, contract, seed, *, extras=False):
    """`extras` gives some Black-Scholes Europeans and digitals a cash dividend, and some dated
    barriers Bermudan exercise. They break identities that other tests rely on.
    """
    rng = np.random.default_rng([MODELS.index(model), CONTRACTS.index(contract), seed])
    maturity = edged(rng, 2 / 365, 20)
    variance = math.inf
    while variance > MOST_TOTAL_VARIANCE:
        dynamics = random_model(rng, model)
        variance = total_variance(dynamics, maturity)
    dividend = 0.0 if rng.random() < 0.3 else rng.uniform(-0.01, 0.1)
    market = {"spot": SPOT, "rate": rng.uniform(-0.02, 0.15), "dividend": dividend}
    if model == "heston" and contract in ("barrier", "touch") and rng.random() < 0.5:
        # The one case of a continuous barrier under stochastic volatility with a known price.
        dynamics["diffusion"]["rho"], market["dividend"] = 0.0, market["rate"]
    carry = (market["rate"] - market["dividend"]) * maturity
    terms = random_contract(rng, contract, maturity, math.sqrt(variance), carry)
    if contract == "discrete_barrier" and not extras:
        terms.pop("exercise", None)
    if model == "black_scholes":
        if contract == "american" and rng.random() < 1.5 * BESIDE_A_BOUNDARY:
            move_beside_exercise(rng, terms, market, dynamics["diffusion"]["sigma"])
        if contract in ("european", "digital") and rng.random() < 0.35:
            paid = {"time": maturity * rng.uniform(0.02, 0.98), "amount": log_uniform(rng, 0.2, 6)}
            market |= {"cash_dividends": [paid]} if extras else {}
    tolerance = (1e-4 if "payout" in terms else 1e-3) * log_uniform(rng, 0.3, 2)
    job = {"market": market, "model": dynamics, "contract": terms}
    return rounded(job | {"solver": {"tolerance": tolerance}})


def rounded(data):
    """Eight digits, so that a job and its hash do not depend on a platform's last bits."""
    if isinstance(data, dict):
        return {key: rounded(value) for key, value in data.items()}
    if isinstance(data, list):
        return [rounded(value) for value in data]
    return float(f"{data:.8g}") if isinstance(data, float) else data


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def edged(rng, low, high):
    """Log-uniform, with a few draws on each end of the range."""
    return low * (high / low) ** min(max(rng.uniform(-0.03, 1.03), 0), 1)


def correlation(rng, sign):
    """Mostly of this sign, and often strong."""
    if rng.random() < 0.35:
        return sign * min(rng.uniform(0.75, 1), 0.97)
    return rng.uniform(-0.97, 0.97) if rng.random() < 0.4 else sign * rng.uniform(0, 0.75)


def reversion_and_noise(rng, mean):
    """kappa and sigma_v for a Feller ratio, 2 kappa mean / sigma_v^2, from 0.02 to 4."""
    feller = edged(rng, 0.02, 4)
    kappa = min(log_uniform(rng, 0.2, 6), feller * MOST_SIGMA_V**2 / (2 * mean))
    return {"kappa": kappa, "sigma_v": math.sqrt(2 * kappa * mean / feller)}


def tempered_leg(rng, side, **fields):
    """A leg that adds a volatility of 3% to 30%."""
    alpha = rng.choice([-2, -1, 0, 1]) if rng.random() < 0.35 else rng.uniform(-2, 1.9)
    decay = log_uniform(rng, 4, 60)
    intensity = log_uniform(rng, 0.03, 0.3) ** 2 * decay ** (2 - alpha) / math.gamma(2 - alpha)
    terms = {"side": side, "intensity": intensity, "decay": decay, "alpha": float(alpha)}
    return {"type": "tempered_stable", **terms, **fields}


def random_model(rng, name):
    uniform = rng.uniform
    diffusion = {"type": "black_scholes", "sigma": edged(rng, 0.03, 1)}
    jumps = []
    if name in ("heston", "bates"):
        theta = edged(rng, 0.03, 1) ** 2 if rng.random() < 0.5 else log_uniform(rng, 0.01, 0.15)
        diffusion = {
            "type": "heston",
            "v0": min(max(theta * log_uniform(rng, 0.2, 5), 0.03**2), 1.0),
            "theta": theta,
            "rho": correlation(rng, -1),
            **reversion_and_noise(rng, theta),
        }
    if name in ("merton", "bates"):
        terms = {"mean": uniform(-0.4, 0.1), "stdev": log_uniform(rng, 0.03, 0.4)}
        jumps = [{"type": "merton", "intensity": log_uniform(rng, 0.05, 4), **terms}]
    if name == "kou":
        terms = {"decay_up": log_uniform(rng, 4, 50), "decay_down": log_uniform(rng, 2, 40)}
        intensity = log_uniform(rng, 0.1, 10)
        jumps = [{"type": "kou", "intensity": intensity, "p_up": uniform(0.1, 0.7), **terms}]
    if name == "variance_gamma":
        terms = {"nu": edged(rng, 0.01, 0.8), "theta": uniform(-0.35, 0.1)}
        jumps = [{"type": "variance_gamma", "sigma": log_uniform(rng, 0.06, 0.6), **terms}]
    if name == "cgmy":
        jumps = [tempered_leg(rng, "up"), tempered_leg(rng, "down")]
    if name in ("variance_gamma", "cgmy"):
        diffusion["sigma"] = 0.0 if rng.random() < 0.6 else log_uniform(rng, 0.03, 0.3)
    if name == "ssm":
        diffusion = {
            "type": "stochastic_skew",
            "sigma": log_uniform(rng, 0.03, 0.4),
            "rho_right": correlation(rng, 1),
            "rho_left": correlation(rng, -1),
            "v_right": log_uniform(rng, 0.2, 3),
            "v_left": log_uniform(rng, 0.2, 3),
            **reversion_and_noise(rng, 1.0),
        }
        activity = "sqrt" if rng.random() < 0.8 else "linear"
        sides = ("up", "right"), ("down", "left")
        jumps = [tempered_leg(rng, side, clock=clock, activity=activity) for side, clock in sides]
    return {"diffusion": diffusion, "jumps": jumps}


def total_variance(model, maturity):
    """About the variance of the log spot at maturity: every clock runs at its mean rate."""
    diffusion = model["diffusion"]

    def mean_level(start, mean):
        decay = diffusion["kappa"] * maturity
        return mean - (start - mean) * math.expm1(-decay) / decay

    clocks = {}
    if diffusion["type"] == "heston":
        rate = mean_level(diffusion["v0"], diffusion["theta"])
    elif diffusion["type"] == "stochastic_skew":
        clocks = {side: mean_level(diffusion[f"v_{side}"], 1) for side in ("right", "left")}
        rate = diffusion["sigma"] ** 2 * sum(clocks.values())
    else:
        rate = diffusion["sigma"] ** 2
    for leg in model["jumps"]:
        power = 0.5 if leg.get("activity") == "sqrt" else 1
        rate += jump_variance(leg) * clocks.get(leg.get("clock"), 1) ** power
    return rate * maturity


def jump_variance(leg):
    if leg["type"] == "variance_gamma":
        return leg["sigma"] ** 2 + leg["nu"] * leg["theta"] ** 2
    if leg["type"] == "merton":
        size = leg["mean"] ** 2 + leg["stdev"] ** 2
    elif leg["type"] == "kou":
        up = leg["p_up"]
        size = 2 * up / leg["decay_up"] ** 2 + 2 * (1 - up) / leg["decay_down"] ** 2
    else:
        size = math.gamma(2 - leg["alpha"]) / leg["decay"] ** (2 - leg["alpha"])
    return leg["intensity"] * size


def random_contract(rng, name, maturity, deviation, carry):
    """`deviation` is that of the log spot at maturity, and `carry` is log(forward / spot)."""
    option = "put" if rng.random() < (0.75 if "american" in name else 0.5) else "call"
    # The money is the forward for a European and the spot for an American.
    share = 1 if name in ("european", "digital") else 0 if "american" in name else rng.random()
    strike = SPOT * math.exp(share * carry + deviation * rng.uniform(-2, 2))
    terms = {"type": "vanilla", "option": option, "strike": strike, "maturity": maturity}
    if name == "digital":
        terms.update(type="digital", payout=1.0)
    if name == "touch":
        terms = {"type": "cash", "payout": 1.0, "maturity": maturity}
    if name == "bermudan" or (name == "discrete_barrier" and rng.random() < 0.15):
        terms["exercise"] = int(rng.integers(2, 13))
    if "american" in name:
        terms["exercise"] = "american"
    if name == "touch" or "barrier" in name:
        terms["barrier"] = random_barrier(rng, name, maturity, deviation, share * carry)
    return terms


def random_barrier(rng, name, maturity, deviation, drift):
    signs = [{"lower": -1}, {"upper": 1}, {"lower": -1, "upper": 1}][rng.integers(3)]
    distances = {
        side: deviation * rng.uniform(0.15, 2) + max(sign * drift, 0)
        for side, sign in signs.items()
    }
    if rng.random() < BESIDE_A_BOUNDARY:
        distances[list(signs)[rng.integers(len(signs))]] = log_uniform(rng, 1e-4, 1e-3)
    barrier = {side: SPOT * math.exp(sign * distances[side]) for side, sign in signs.items()}
    barrier["knock"] = "in" if rng.random() < 0.3 else "out"
    if name != "touch" and rng.random() < 0.3:
        barrier["rebate"] = rng.uniform(0.5, 3)
    if name == "discrete_barrier":
        barrier["monitoring"] = int(rng.integers(2, 25))
    if name == "window_barrier":
        start, end = maturity * rng.uniform(0.1, 0.5), maturity * rng.uniform(0.6, 0.9)
        barrier["window"] = [[0, end], [start, end], [start, maturity]][rng.integers(3)]
    return barrier


def move_beside_exercise(rng, terms, market, sigma):
    """Moves the strike so that the spot is within 0.1% of today's boundary, on either side."""
    rates = market["rate"], market["dividend"]
    ratio = boundary_over_strike(terms["option"], terms["maturity"], *rates, sigma)
    if ratio is not None and 0.1 < ratio < 10:
        held = 1 if (rng.random() < 0.7) == (terms["option"] == "put") else -1
        terms["strike"] = SPOT / ratio / (1 + held * log_uniform(rng, 5e-5, 1e-3))
