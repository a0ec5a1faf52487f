"""The observed order of each contract family: `python -m tests.studies.orders`."""

import numpy as np

import pidesplit as ps
from tests.support import MARKET, call, on_grid, put, ssm, tempered

CONTRACTS = {
    "European": put(),
    "digital": ps.Digital(option="put", strike=100, maturity=1),
    "Bermudan, 4 dates": put(exercise=4),
    "American": put(exercise="american"),
    "knock-out": put(barrier=ps.Barrier(lower=80)),
    "knock-in": call(barrier=ps.Barrier(lower=90, knock="in")),
    "double no-touch": ps.Cash(maturity=1, barrier=ps.Barrier(lower=80, upper=125)),
    "discrete knock-out, 4 dates": put(barrier=ps.Barrier(lower=80, monitoring=4)),
    "window knock-out": put(barrier=ps.Barrier(lower=80, window=[0.25, 0.75])),
    "American knock-out": put(exercise="american", barrier=ps.Barrier(upper=115)),
}


def levy(sigma, alpha, step="auto"):
    legs = [tempered(side, alpha, step=step) for side in ("up", "down")]
    return ps.Model(ps.BlackScholes(sigma=sigma), legs)


MODELS = {
    "1-D, no jumps": ps.Model(ps.BlackScholes(sigma=0.2)),
    "1-D, alpha 0.5": levy(0.1, 0.5),
    "1-D, alpha 1.5": levy(0.1, 1.5),
    "pure jump, alpha 0.5": levy(0, 0.5),
    "pure jump, alpha 1.5": levy(0, 1.5),
    "pure jump, alpha 1.5, `fft`": levy(0, 1.5, "fft"),
    "3-D, alpha 0.5": ssm(),
    "3-D, alpha 1.5": ssm(1.5, 1.5),
}


def observed_order(model, contract):
    """From the changes in the prices at five spots, as all the axes double twice."""
    unit = (48, 16, 8) if model.diffusion.factors() else (256, 64, None)
    prices = []
    for k in 1, 2, 4:
        solver = on_grid(*(cells and cells * k for cells in unit))
        result = ps.price(model, contract, MARKET, solver, spots=[94, 97, 100, 103, 106])
        prices.append([quote.price for quote in result.ladder])
    coarse, fine = np.abs(np.diff(prices, axis=0)).max(axis=1)
    return np.log2(coarse / fine)


def main():
    print("| Contract |", " | ".join(MODELS), "|")
    print("|---|" + "--:|" * len(MODELS))
    for name, contract in CONTRACTS.items():
        orders = (f"{observed_order(model, contract):.1f}" for model in MODELS.values())
        print(f"| {name} |", " | ".join(orders), "|", flush=True)


if __name__ == "__main__":
    main()
