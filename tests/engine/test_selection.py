"""The choice of a jump step for each leg and time."""

import pytest

import pidesplit as ps
from tests.support import MARKET, MERTON, PLAIN, SKEW, case_job, on_grid, put, tempered


def model_of(*legs):
    return ps.Model(PLAIN.diffusion, legs)


def test_a_moving_alpha_uses_four_steps():
    job = case_job("ssm_alpha_term_structure")
    job["solver"] = {"grid": {"spot": 16, "variance": 4, "time": 10}}
    schedule = ps.Job.from_dict(job).price().schedule
    assert [(entry.leg, entry.start, entry.end, entry.step) for entry in schedule] == [
        ("jumps[0]", 0, 0.25, "pseudo_parabolic"),
        ("jumps[0]", 0.25, 0.5, "vg_log"),
        ("jumps[0]", 0.5, 0.75, "fractional"),
        ("jumps[0]", 0.75, 1, "alpha_one"),
        ("jumps[1]", 0, 1, "fractional"),
    ]
    assert all("alpha" in entry.reason for entry in schedule)


@pytest.mark.parametrize(
    "contract", [put(), put(exercise="american"), put(barrier=ps.Barrier(lower=80))]
)
@pytest.mark.parametrize(
    ("alpha", "own"), [(-2, "pseudo_parabolic"), (0, "vg_log"), (1, "alpha_one")]
)
def test_steps_that_serve_one_leg_agree(alpha, own, contract):
    steps = own, "fractional", "fft"
    results = [
        ps.price(model_of(tempered("down", alpha, step=step)), contract, MARKET) for step in steps
    ]
    for step, result in zip(steps, results, strict=True):
        assert [entry.step for entry in result.schedule] == [step]
        assert (
            abs(result.price - results[0].price)
            <= result.error_estimate + results[0].error_estimate
        )


def test_a_policy_chooses_at_each_time_step():
    def policy(leg, offers, time):
        assert {"fractional", "fft"} <= set(offers)
        return "fft" if time > 0.5 else None

    model, solver = ps.Model(SKEW, [tempered("up", 0.5, clock="right")]), on_grid(48, 8, 6)
    result = ps.price(model, put(), MARKET, solver, policy=policy)
    runs = [(entry.start, entry.end, entry.step) for entry in result.schedule]
    assert runs == [(0, 0.5, "fractional"), (0.5, 1, "fft")]
    assert result.price == pytest.approx(ps.price(model, put(), MARKET, solver).price, abs=1e-4)


def test_a_step_that_cannot_serve_is_refused_with_those_that_can():
    message = (
        r"jumps\[0\].step = 'vg_log'.*needs alpha = 0, not 0.5.*can are fft, fitted, fractional"
    )
    with pytest.raises(ps.InputError, match=message):
        ps.price(model_of(tempered("up", 0.5, step="vg_log")), put(), MARKET)
    with pytest.raises(ps.InputError, match="did you mean 'fractional'"):
        ps.price(model_of(tempered("up", 0.5, step="fractionl")), put(), MARKET)
    with pytest.raises(ps.InputError, match="policy = 'alpha_one'"):
        ps.price(model_of(MERTON), put(), MARKET, policy=lambda *_: "alpha_one")


def test_a_step_with_only_advance_still_prices_a_barrier():
    class Bare:
        name = "bare"

        def assess(self, leg):
            return ps.Offer(99, "it is the test's")

        def prepare(self, leg, setup):
            inner = ps.Registry().steps["fractional"].prepare(leg, setup)
            return type(
                "Operator", (), {"advance": staticmethod(inner.advance), "drift": inner.drift}
            )

    registry = ps.Registry()
    registry.add(Bare())
    model = model_of(tempered("down", 0.5, 0.2))
    for contract in put(barrier=ps.Barrier(lower=80)), put(exercise="american"):
        result = ps.price(model, contract, MARKET, tolerance=2e-3, registry=registry)
        truth = ps.price(model, contract, MARKET, tolerance=2e-5)
        assert (result.splitting, result.converged) == ("strang", True)
        assert abs(result.price - truth.price) <= result.error_estimate
    with pytest.raises(ps.InputError, match="'bare' has only advance"):
        ps.price(model, put(), MARKET, ps.Solver(splitting="corrected"), registry=registry)
