"""An FX double no-touch and an American put under the stochastic skew model."""

import pidesplit as ps

model = ps.Model(
    ps.StochasticSkew(
        sigma=0.05, kappa=1.5, sigma_v=1.0, rho_right=0.3, rho_left=-0.5, v_right=1.1, v_left=0.8
    ),
    [
        ps.TemperedStable(side="up", intensity=0.5, decay=40, alpha=0.5, clock="right"),
        ps.TemperedStable(side="down", intensity=0.5, decay=30, alpha=0.5, clock="left"),
    ],
)
market = ps.Market(spot=1.25, rate=0.045, dividend=0.02)

no_touch = ps.Cash(payout=1, maturity=0.5, barrier=ps.Barrier(lower=1.15, upper=1.35))
result = ps.price(model, no_touch, market)
print(f"double no-touch {result.price:.5f} +- {result.error_estimate:.0e}")

put = ps.Vanilla(option="put", strike=1.25, maturity=0.5, exercise="american")
result = ps.price(model, put, market, tolerance=2e-5)
print(f"American put    {result.price:.5f} +- {result.error_estimate:.0e}")
print(f"exercise today below {result.exercise_boundary[0].upper:.3f}")
