"""The experiments of `pidesplit reproduce`. Each returns (figure, headers, rows, verdicts)."""

from pidesplit_paper._experiments import claims, finite, infinite, laplace
from pidesplit_paper._experiments.verdicts import judged

_MEASURED = (
    laplace.laplace_model,
    finite.grid_steps,
    finite.integer_alphas,
    finite.real_alphas,
    finite.test_integral,
    finite.values_across_alpha,
    infinite.variance_gamma,
    infinite.simpson_cut,
    infinite.simpson_intervals,
    claims.timings,
    claims.pade_orders,
    claims.stability,
    claims.prices,
)
EXPERIMENTS = tuple(map(judged, _MEASURED))
