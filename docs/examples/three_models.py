"""One smile, three models that all reprice it, and three prices for a double no-touch."""

from pathlib import Path

import attrs
import numpy as np
from matplotlib.figure import Figure

import pidesplit as ps

HERE = Path(__file__).parent
job = ps.Job.from_file(HERE / "eurusd.toml")
skew = ps.StochasticSkew(
    sigma=0.11, kappa=1.5, sigma_v=2, rho_right=0.3, rho_left=-0.4, v_right=1.2, v_left=1.2
)
legs = [
    ps.TemperedStable(side=side, intensity=0.3, decay=15, alpha=0.5, clock=clock)
    for side, clock in (("up", "right"), ("down", "left"))
]
# Each model, with the parameters to fit before its leverage.
starts = {
    "local volatility": (ps.Model(ps.BlackScholes(sigma=0.2)), []),
    "Heston with leverage": (ps.Model(job.model.diffusion), job.calibration.free),
    "SSM with leverage": (ps.Model(skew, legs), []),
}
results = {}
for name, (model, free) in starts.items():
    settings = attrs.evolve(job.calibration, free=free)
    fit = ps.calibrate(model, job.market, HERE / "eurusd.csv", settings)
    touch = ps.price(fit.model, job.contract, job.market, tolerance=5e-4)
    results[name] = fit, touch
    print(
        f"{name:21} worst quote {1e4 * fit.worst:.2f} bp, "
        f"double no-touch {touch.price:.4f} +/- {touch.error_estimate:.4f}"
    )

figure = Figure(figsize=(9, 3.3), layout="constrained")
smiles, touches = figure.subplots(1, 2)
strikes = np.linspace(1.1, 1.66, 57)
for (name, (fit, touch)), style in zip(results.items(), ("-", "--", ":"), strict=True):
    found = ps.surface(fit.model, job.market, strikes=strikes, maturities=["6M"], tolerance=1e-4)
    smiles.plot(strikes, 100 * found.volatilities[0], style, lw=2)
    touches.plot(touch.solution.spots, touch.solution.price, style, lw=2, label=name)
quoted = fit.to_frame().query("maturity == 0.5")
smiles.plot(quoted.strike, 100 * quoted.market_volatility, "ko", label="EURUSD quotes")
smiles.set(title="One six-month smile", xlabel="strike", ylabel="implied volatility (%)")
touches.set(
    title="Three prices for a double no-touch", xlabel="spot", ylabel="value", xlim=(1.2, 1.5)
)
figure.legend(loc="outside lower center", ncols=4, frameon=False)
figure.savefig("three-models.png", dpi=110)
