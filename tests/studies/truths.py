"""The best answer to a job that does not come from the engine, and failing that a finer solve."""

import warnings

import attrs
import numpy as np

import pidesplit as ps
from pidesplit.reference import fourier_price
from tests.studies.americans import black_scholes_american, dated_truth, limit_of_bermudans
from tests.studies.barrier_transforms import heston_barrier, kou_barrier
from tests.studies.exercise_integral import boundaries
from tests.studies.figures import FIGURES, truth
from tests.studies.lognormal import lognormal_truth

FINER_WORK = 3e8


def independent_truth(job):
    """A `Truth`, or None where no independent method applies. Parameters must be constant."""
    contract, market, barrier = job.contract, job.market, job.contract.barrier
    diffusion, legs = job.model.diffusion, [leg.type for leg in job.model.jumps]
    lognormal = diffusion.type == "black_scholes" and not legs
    with warnings.catch_warnings():
        # A reference that misses its own tolerance says so in its uncertainty.
        warnings.simplefilter("ignore", ps.AccuracyWarning)
        if contract.exercise == "american":
            if barrier is not None:
                return None
            count = boundaries(contract.option, market.rate, market.dividend)
            if count == 0:
                return fourier_truth(job, attrs.evolve(contract, exercise="european"))
            if lognormal and count == 1:
                return black_scholes_american(job)
            return None if diffusion.factors() else limit_of_bermudans(job)
        if contract.exercise != "european" or (barrier is not None and not barrier.continuous):
            # Only the price steers the refinement, so Greeks need a tight aim where it is cheap.
            share, work = (3e-3, 5e7) if diffusion.factors() else (3e-5, 1e7)
            return dated_truth(job, contract, share * job.solver.tolerance, work)
        if lognormal and (barrier is not None or market.cash_dividends):
            return lognormal_truth(job)
        if barrier is None:
            return fourier_truth(job, contract)
    if barrier.window is not None:
        return None
    if diffusion.type == "black_scholes" and legs == ["kou"] and diffusion.sigma > 0:
        return kou_barrier(job)
    if diffusion.type == "heston" and not legs and diffusion.rho == 0:
        paid_at_hit = barrier.knock == "out" and barrier.rebate > 0
        if market.rate == market.dividend and not paid_at_hit:
            return heston_barrier(job)
    return None


def fourier_truth(job, contract):
    """Theta is differenced over two steps in maturity; delta and gamma come at two tolerances."""
    tolerance = 1e-9 * getattr(contract, "payout", job.market.spot)

    def priced(shift=0.0, looser=1):
        moved = attrs.evolve(contract, maturity=contract.maturity + shift)
        return fourier_price(job.model, moved, job.market, tolerance=looser * tolerance)

    fine, rough, step = priced(), priced(looser=30), 2e-3 * contract.maturity
    around = [priced(k * step) for k in (-2, -1, 1, 2)]
    near = (around[1].price - around[2].price) / (2 * step)
    far = (around[0].price - around[3].price) / (4 * step)
    noise = 1.5 * max(each.error_estimate for each in around) / step
    # The two tolerances can stop at the same octave, so the price's error is scaled up as well.
    delta_doubt = 2 * abs(fine.delta - rough.delta) + fine.error_estimate + 1e-7 * abs(fine.delta)
    gamma_doubt = 2 * abs(fine.gamma - rough.gamma) + fine.error_estimate + 1e-6 * abs(fine.gamma)
    values = fine.price, fine.delta, fine.gamma, near + (near - far) / 3
    doubts = fine.error_estimate, delta_doubt, gamma_doubt, abs(near - far) / 3 + noise
    return truth("Fourier", values, doubts)


def finer_solve(job, result):
    """The engine again, aimed ten times below its estimate, within a limit of work."""
    tolerance = max(min(result.tolerance, result.error_estimate), 1e-3 * result.tolerance) / 10
    solver = ps.Solver(tolerance=tolerance, max_work=FINER_WORK)
    finer = attrs.evolve(job, solver=solver).price()
    doubts = np.array(estimates_of(finer))
    if finer.grid.spot <= result.grid.spot and not finer.converged:
        doubts[:] = np.nan  # The same grids again are no evidence.
    return truth("finer solve", figures_of(finer), doubts, independent=False)


def figures_of(result):
    return [getattr(result, name) for name in FIGURES]


def estimates_of(result):
    return [result.error_estimate, *(result.greek_errors[name] for name in FIGURES[1:])]
