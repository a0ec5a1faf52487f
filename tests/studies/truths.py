"""The best answer to a job that does not come from the engine, and failing that a finer solve."""

import warnings

import attrs
import numpy as np

import pidesplit as ps
from pidesplit.reference import fourier_price
from tests.studies.americans import black_scholes_american, dated_truth, limit_of_bermudans
from tests.studies.autocallable import autocallable_truth
from tests.studies.barrier_transforms import heston_barrier, kou_barrier
from tests.studies.corridors import corridor_truth
from tests.studies.exercise_integral import boundaries
from tests.studies.figures import FIGURES, truth
from tests.studies.lognormal import lognormal_truth
from tests.studies.other_diffusions import cev_truth, transform_price

FINER_WORK = 3e8


def independent_truth(job):
    """A `Truth`, or None where no independent method applies. Rates must be constant, and so must
    a diffusion that is not built in or has no variance factor.
    """
    with warnings.catch_warnings():
        # A reference that misses its own tolerance says so in its uncertainty.
        warnings.simplefilter("ignore", ps.AccuracyWarning)
        if job.model.diffusion.type in ("three_halves", "sabr"):
            return _plugin_truth(job)
        return autocallable_truth(job) if job.contract.type == "autocallable" else _truth(job)


def _plugin_truth(job):
    contract, diffusion = job.contract, job.model.diffusion
    if contract.type == "autocallable" or contract.barrier or contract.exercise != "european":
        return None
    if not job.model.has_local_volatility():
        return fourier_truth(job, contract, transform_price, 1e-8)
    return cev_truth(job) if diffusion.nu == 0 and not job.model.jumps else None


def _truth(job):
    contract, market, barrier = job.contract, job.market, job.contract.barrier
    diffusion, legs = job.model.diffusion, [leg.type for leg in job.model.jumps]
    lognormal, factors = diffusion.type == "black_scholes" and not legs, job.model.factors_at(0)
    if contract.exercise == "american":
        if barrier is not None:
            return None
        count = boundaries(contract.option, market.rate, market.dividend)
        if count == 0:
            return fourier_truth(job, attrs.evolve(contract, exercise="european"))
        if lognormal and count == 1:
            return black_scholes_american(job)
        return None if factors else limit_of_bermudans(job)
    if contract.exercise != "european" or any(not each.continuous for each in contract.barriers()):
        # Only the price steers the refinement, so Greeks need a tight aim where it is cheap.
        share, work = (3e-3, 5e7) if factors else (3e-5, 1e7)
        return dated_truth(job, contract, share * job.solver.tolerance, work)
    if barrier is None:
        cash = any(paid.amount for paid in market.cash_dividends)
        return lognormal_truth(job) if lognormal and cash else fourier_truth(job, contract)
    if not _is_simple(barrier):
        return corridor_truth(job) if lognormal else None
    if lognormal:
        return lognormal_truth(job)
    if job.model.knots():
        return None
    if barrier.window is not None:
        return None
    if diffusion.type == "black_scholes" and legs == ["kou"] and diffusion.sigma > 0:
        return kou_barrier(job)
    if diffusion.type == "heston" and not legs and diffusion.rho == 0:
        paid_at_hit = barrier.knock == "out" and barrier.rebate > 0
        if market.rate == market.dividend and not paid_at_hit:
            return heston_barrier(job)
    return None


def _is_simple(barrier):
    """Whether it is one barrier with constant levels and one rebate, paid when usual."""
    if not isinstance(barrier, ps.Barrier) or barrier.rebate_at == "maturity":
        return False
    return all(isinstance(x, float | None) for x in (barrier.lower, barrier.upper, barrier.rebate))


def postponed(thing, shift):
    """A model or a market with every knot and dividend later by `shift`."""
    if isinstance(thing, ps.TermStructure):
        return attrs.evolve(thing, times=[time + shift for time in thing.times])
    if isinstance(thing, ps.CashDividend):
        return attrs.evolve(thing, time=thing.time + shift)
    if isinstance(thing, tuple):
        return tuple(postponed(each, shift) for each in thing)
    if not attrs.has(type(thing)):
        return thing
    fields = attrs.asdict(thing, recurse=False)
    return attrs.evolve(thing, **{name: postponed(each, shift) for name, each in fields.items()})


def fourier_truth(job, contract, pricer=fourier_price, accuracy=1e-9):
    """Theta is differenced over two steps in today's date; delta and gamma have two tolerances."""
    tolerance = accuracy * getattr(contract, "payout", job.market.spot)

    def priced(shift=0.0, looser=1):
        moved = attrs.evolve(contract, maturity=contract.maturity + shift)
        model, market = postponed((job.model, job.market), shift)
        return pricer(model, moved, market, tolerance=looser * tolerance)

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
