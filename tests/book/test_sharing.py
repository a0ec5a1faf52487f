"""Jobs that share a solve keep their own accuracy."""

from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest

import pidesplit as ps
from pidesplit.book import _implied, _sharing, price_many
from pidesplit.reference import fourier_price
from tests.support import HESTON, KOU, MARKET, PLAIN, SIGMA, binomial, call, on_grid, put, ssm

CURVED = attrs.evolve(MARKET, rate=ps.TermStructure([0.3, 2], [0.01, 0.06]))


def jobs_of(model, contracts, market=MARKET, **fields):
    return [ps.Job(model=model, market=market, contract=each, **fields) for each in contracts]


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], _sharing._solve
    monkeypatch.setattr(_sharing, "_solve", lambda *given: calls.append(1) or solve(*given))
    return calls


@pytest.mark.parametrize("model", [ps.Model(HESTON, [KOU]), ssm()])
@pytest.mark.parametrize("maturity", [0.1, 1])
def test_twenty_europeans_are_one_solve(model, maturity, solves):
    strikes = np.linspace(70, 140, 20)
    contracts = [(put if k < 100 else call)(strike=k, maturity=maturity) for k in strikes]
    valuations = price_many(jobs_of(model, contracts, CURVED))
    assert len(solves) == 1
    for contract, valuation in list(zip(contracts, valuations, strict=True))[::3]:
        truth = fourier_price(model, contract, CURVED)
        assert abs(valuation.price - truth.price) <= valuation.error_estimate <= 1e-3
        assert valuation.delta == pytest.approx(truth.delta, abs=3e-4)
        assert valuation.gamma == pytest.approx(truth.gamma, abs=2e-4)


@pytest.mark.parametrize(
    "make",
    [
        call,
        lambda **fields: put(exercise="american", **fields),
        lambda **fields: ps.Digital(option="call", payout=3, maturity=1, **fields),
    ],
)
def test_a_shared_row_is_the_row_alone(make, solves, monkeypatch):
    monkeypatch.setattr(_implied, "_side_by_side", lambda *given: {})  # It has solves of its own.
    jobs = jobs_of(ps.Model(PLAIN.diffusion, [KOU]), [make(strike=k) for k in (110, 85, 100, 85)])
    valuations = price_many(jobs)
    assert len(solves) == 1
    for job, shared in zip(jobs, valuations, strict=True):
        alone = job.price()
        assert abs(shared.price - alone.price) <= shared.error_estimate + alone.error_estimate
        for greek in "delta", "gamma", "theta":
            assert getattr(shared, greek) == pytest.approx(
                getattr(alone, greek), rel=0.01, abs=2e-4
            )


@pytest.mark.parametrize(
    "fields",
    [
        {
            "model": ps.Model(
                ps.BlackScholes(sigma=0.2, leverage=lambda time, spots: 10 / spots**0.5)
            )
        },
        {"market": attrs.evolve(MARKET, cash_dividends=[{"time": 0.5, "amount": 4}])},
        {"solver": on_grid(64, 16)},
        {"report": {"sensitivities": ["vega"]}},
    ],
)
def test_what_does_not_scale_is_not_shared(fields):
    jobs = [attrs.evolve(job, **fields) for job in jobs_of(PLAIN, [put(), put(strike=80)])]
    for job, valuation in zip(jobs, price_many(jobs), strict=True):
        alone = job.price()
        assert (valuation.price, valuation.sensitivities) == (alone.price, alone.sensitivities)


def test_implied_volatility_is_black_scholes_own():
    contracts = [make(strike=k) for make in (put, call) for k in (70, 100, 130)] + [
        call(strike=900)
    ]
    *near, far = price_many(jobs_of(PLAIN, contracts, CURVED))
    assert [each.implied_volatility for each in near] == pytest.approx([SIGMA] * 6, abs=2e-5)
    assert far.implied_volatility is None


def test_failures_are_reported_job_by_job():
    refused = ps.Model(PLAIN.diffusion, [attrs.evolve(KOU, step="vg_log")])
    tight = ps.Solver(tolerance=1e-9, max_work=1)
    crashing = ps.Custom(payoff=lambda spot: {}[1], maturity=1)
    jobs = jobs_of(refused, [put()]) + jobs_of(PLAIN, [put()], solver=tight)
    unserved, missed, crashed, sound = price_many(jobs + jobs_of(PLAIN, [crashing, put()]))
    assert (unserved.price, crashed.price, sound.error) == (None, None, None)
    assert "cannot serve" in unserved.error
    assert "KeyError" in crashed.error
    assert "was not met" in missed.error
    assert missed.price == pytest.approx(sound.price, abs=1e-3)


def test_threads_give_the_same_prices():
    contracts = [
        put(maturity=t, exercise=e) for t in (0.2, 0.5, 1) for e in ("european", "american")
    ]
    jobs = jobs_of(ps.Model(HESTON, [KOU]), contracts)
    with ThreadPoolExecutor(3) as pool:
        assert price_many(jobs, executor=pool) == price_many(jobs)


def test_rows_of_a_shared_solve_each_meet_a_tolerance_on_gamma():
    solver = ps.Solver(greek_tolerances={"gamma": 2e-7})
    jobs = [
        ps.Job(model=PLAIN, market=MARKET, contract=put(strike=strike), solver=solver)
        for strike in (60, 100, 170)
    ]
    for job, valuation in zip(jobs, price_many(jobs), strict=True):
        truth = fourier_price(PLAIN, job.contract, MARKET)
        assert abs(valuation.gamma - truth.gamma) <= valuation.greek_errors["gamma"] <= 2e-7


def test_equal_rows_are_solved_once(solves):
    assert len({each.price for each in price_many(jobs_of(PLAIN, [put()] * 5000))}) == 1
    assert len(solves) == 1


def test_an_americans_volatility_gives_its_price_on_a_tree():
    contracts = [put(strike=k, exercise="american") for k in (70, 100, 125, 138, 200)]
    *held, exercised = price_many(jobs_of(ps.Model(PLAIN.diffusion, [KOU]), contracts))
    assert exercised.implied_volatility is None
    for contract, each in zip(contracts, held, strict=False):
        tree = binomial(contract.value, 1, sigma=each.implied_volatility)
        assert tree == pytest.approx(each.price, abs=1.5e-3)


@pytest.mark.parametrize("contract", [put(strike=110), call(strike=90), call(strike=120)])
def test_an_americans_volatility_allows_for_cash_dividends(contract):
    market = attrs.evolve(MARKET, cash_dividends=[{"time": t, "amount": 4} for t in (0.3, 0.8)])
    (each,) = price_many(jobs_of(PLAIN, [attrs.evolve(contract, exercise="american")], market))
    assert each.implied_volatility == pytest.approx(SIGMA, abs=5e-5)
