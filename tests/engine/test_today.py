"""Contracts that expire today, and dividends that go ex today."""

import json

import attrs
import pytest

import pidesplit as ps
from pidesplit.reference import dated_price, fourier_price, monte_carlo_price
from tests.support import MARKET, PLAIN, assert_within_estimate, black_scholes, call, put, ssm

EX = attrs.evolve(MARKET, cash_dividends=[ps.CashDividend(time=0, amount=5)])


@pytest.mark.parametrize(
    ("contract", "market", "price", "delta"),
    [
        (call(strike=90, maturity=0), MARKET, 10, 1),
        (put(strike=90, maturity=0, exercise=3), MARKET, 0, 0),
        (ps.Digital(option="put", strike=101, maturity=0, payout=7), MARKET, 7, 0),
        (call(strike=90, maturity=0, barrier={"upper": 100, "rebate": 2}), MARKET, 2, 0),
        (call(strike=90, maturity=0, barrier={"upper": 99, "knock": "in"}), MARKET, 10, 1),
        (call(strike=9, maturity=0, barrier={"lower": 9, "knock": "in", "rebate": 1}), EX, 1, 0),
        (call(strike=90, maturity=0, barrier={"lower": 96, "monitoring": 4}), EX, 0, 0),
        (call(strike=90, maturity=0), EX, 5, 1),
        (call(strike=90, maturity=0, exercise="american"), EX, 10, 1),
        (put(maturity=0, exercise="american"), EX, 5, -1),
    ],
)
def test_expiry_today_is_the_payoff(contract, market, price, delta):
    result = ps.price(ssm(), contract, market, spots=[100], sensitivities=["vega"])
    assert (result.price, result.delta, result.gamma, result.theta) == (price, delta, 0, 0)
    assert (result.converged, result.error_estimate, result.ladder[0].price) == (True, 0, price)
    assert result.sensitivities == {"v_right": 0, "v_left": 0, "vega": 0}
    assert result.to_dict()["grid"] is None


def test_at_expiry_on_the_strike_delta_could_be_either_side():
    assert ps.price(PLAIN, call(maturity=0), MARKET).greek_errors["delta"] == 1


def test_a_dividend_today_comes_off_every_spot():
    result = ps.price(PLAIN, call(), EX, spots=[3, 120])
    assert_within_estimate(result, black_scholes("call", 100, 1, 95))
    assert [quote.spot for quote in result.ladder] == [3, 120]
    expected = [0, black_scholes("call", 100, 1, 115)]
    assert [quote.price for quote in result.ladder] == pytest.approx(expected, abs=1e-3)


def test_an_american_call_can_take_todays_dividend_and_a_bermudan_cannot():
    american = ps.price(PLAIN, call(strike=50, maturity=0.1, exercise="american"), EX)
    assert (american.price, american.delta, american.gamma) == (50, 1, 0)
    assert ps.price(PLAIN, call(strike=50, maturity=0.1, exercise=[0, 0.1]), EX).price < 45.2


@pytest.mark.parametrize(("level", "price"), [({"lower": 96}, 3), ({"upper": 99}, 3)])
def test_a_continuous_barrier_sees_both_sides_of_todays_dividend(level, price):
    assert ps.price(PLAIN, put(barrier=level | {"rebate": 3}), EX).price == price


@pytest.mark.parametrize(
    "reference", [fourier_price, dated_price, lambda *job: monte_carlo_price(*job, paths=100)]
)
def test_the_references_refuse_expiry_today_by_name(reference):
    with pytest.raises(ps.InputError, match="maturity"):
        reference(PLAIN, call(strike=90, maturity=0), MARKET)


def test_monte_carlo_pays_todays_dividend():
    result = monte_carlo_price(PLAIN, call(), EX, paths=50_000, seed=1)
    assert abs(result.price - black_scholes("call", 100, 1, 95)) < 4 * result.standard_error


def test_the_command_line_prices_expiry_today(run, tmp_path):
    job = ps.Job(model=PLAIN, market=EX, contract=call(strike=90, maturity=0, exercise="american"))
    path = tmp_path / "job.json"
    path.write_text(json.dumps(job.to_dict()))
    status, printed, _ = run("price", path, "--plot", tmp_path / "today.png")
    assert status == 0
    assert printed.split()[:2] == ["price", "10"]
