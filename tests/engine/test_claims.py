"""Contracts built from states, barriers and events, against formulas and identities."""

import math

import attrs
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import pidesplit as ps
from tests.support import (
    HESTON,
    KOU,
    MARKET,
    PLAIN,
    SIGMA,
    assert_within_estimate,
    black_scholes,
    call,
    on_grid,
    orders,
    put,
)

JUMPY = ps.Model(ps.BlackScholes(sigma=0.15), [KOU])


def claim(states, events=(), maturity=1):
    @attrs.frozen(kw_only=True)
    class Made(ps.Claim):
        def states(self):
            return states

        def events(self):
            return events

    return Made(maturity=maturity)


def expected(function, time, breaks):
    law = stats.lognorm(SIGMA * math.sqrt(time), scale=100 * math.exp((0.03 - SIGMA**2 / 2) * time))
    mean = integrate.quad(lambda s: function(s) * law.pdf(s), 1e-6, 900, points=breaks, limit=200)
    return math.exp(-0.05 * time) * mean[0]


def payoff(contract):
    return ps.Payoff(contract.value, [contract.strike])


def chooser(time):
    choice = ps.Event(time, "call", "put", where=lambda nodes: nodes["put"] - nodes["call"])
    return claim([ps.State("call", payoff(call())), ps.State("put", payoff(put()))], [choice])


def test_an_edge_that_the_engine_finds_is_second_order():
    truth = black_scholes("call", 100, 1)
    truth += math.exp(-0.02 * 0.6) * black_scholes("put", 100 * math.exp(-0.03 * 0.6), 0.4)
    errors = [ps.price(PLAIN, chooser(0.4), MARKET, on_grid(4 * k, k)).price for k in (25, 50, 100)]
    assert orders(np.array(errors) - truth) == pytest.approx(2, abs=0.1)
    assert_within_estimate(ps.price(PLAIN, chooser(0.4), MARKET, tolerance=1e-5), truth)


def test_an_event_today_acts_on_the_quotes():
    result = ps.price(PLAIN, chooser(0), MARKET, spots=[80, 120])
    for quote, contract in zip(result.ladder, (put(), call()), strict=True):
        truth = ps.price(PLAIN, contract, attrs.evolve(MARKET, spot=quote.spot), tolerance=1e-6)
        assert abs(quote.price - truth.price) <= quote.error_estimate
        for name, error in quote.greek_errors.items():
            assert abs(getattr(quote, name) - getattr(truth, name)) <= error


def test_a_compound_option_matches_quadrature():
    def inner(spot):
        return black_scholes("call", 100, 0.5, spot) - 7

    events = [
        ps.Event(0.5, "outer", lambda nodes: nodes["inner"] - 7, lambda nodes: nodes["inner"] - 7)
    ]
    contract = claim([ps.State("outer", 0), ps.State("inner", payoff(call()))], events)
    truth = expected(lambda s: max(inner(s), 0), 0.5, [optimize.brentq(inner, 50, 200)])
    assert_within_estimate(ps.price(PLAIN, contract, MARKET, tolerance=1e-4), truth)


def test_a_coupon_with_a_kink_is_second_order_between_nodes():
    def with_coupon(nodes):
        return nodes["note"] + np.maximum(nodes.spots - 107, 0)

    contract = claim([ps.State("note", 0)], [ps.Event(0.5, "note", with_coupon, breaks=[107])])
    assert_within_estimate(
        ps.price(PLAIN, contract, MARKET, tolerance=1e-5), black_scholes("call", 107, 0.5)
    )


def test_an_event_can_see_the_variance():
    pays = ps.Event(1, "note", 1, where=lambda nodes: nodes.variances[0] - 0.06)
    scale = HESTON.sigma_v**2 * -math.expm1(-HESTON.kappa) / (4 * HESTON.kappa)
    freedom = 4 * HESTON.kappa * HESTON.theta / HESTON.sigma_v**2
    law = stats.ncx2(freedom, HESTON.v0 * math.exp(-HESTON.kappa) / scale, scale=scale)
    result = ps.price(
        ps.Model(HESTON), claim([ps.State("note", 0)], [pays]), MARKET, tolerance=1e-4
    )
    assert_within_estimate(result, math.exp(-0.05) * law.sf(0.06))


@pytest.mark.parametrize("monitoring", ["continuous", 7])
def test_a_rebate_at_maturity_is_a_one_touch(monitoring):
    barrier = {"lower": 85, "monitoring": monitoring}
    late = ps.price(JUMPY, call(barrier=barrier | {"rebate": 3, "rebate_at": "maturity"}), MARKET)
    touch = ps.Cash(payout=3, maturity=1, barrier=barrier | {"knock": "in"})
    parts = [
        ps.price(JUMPY, each, MARKET, tolerance=2e-5) for each in (call(barrier=barrier), touch)
    ]
    assert_within_estimate(late, sum(each.price for each in parts), 4e-5)


def test_an_american_with_a_rebate_at_maturity_lies_between_its_bounds():
    def price(**rebate):
        return ps.price(JUMPY, put(exercise="american", barrier={"lower": 90} | rebate), MARKET)

    late = price(rebate=10.3, rebate_at="maturity")
    assert late.converged
    assert price(rebate=10.3 * math.exp(-0.05)).price < late.price < price(rebate=10.3).price


def test_a_knocked_spot_waits_for_its_rebate():
    result = ps.price(
        PLAIN, call(barrier={"lower": 101, "rebate": 3, "rebate_at": "maturity"}), MARKET
    )
    assert (result.price, result.theta) == pytest.approx(3 * math.exp(-0.05) * np.array([1, 0.05]))


@pytest.mark.parametrize("model", [PLAIN, JUMPY])
def test_an_american_knock_in_and_out_is_the_limit_of_a_near_knock_in(model):
    out = {"upper": 120, "rebate": 1}
    alone = ps.price(model, call(exercise="american", barrier=out), MARKET)
    both = [{"lower": 99.9999, "knock": "in"}, out]
    result = ps.price(model, call(exercise="american", barrier=both), MARKET)
    assert_within_estimate(result, alone.price, alone.error_estimate + 1e-4)


def test_both_states_of_a_chain_can_be_american():
    # Turning into a copy of itself changes nothing.
    paid = payoff(put())
    first = ps.State("a", paid, american=paid, knocks=[ps.Knock(side="upper", level=110, into="b")])
    result = ps.price(JUMPY, claim([first, ps.State("b", paid, american=paid)]), MARKET)
    truth = ps.price(JUMPY, put(exercise="american"), MARKET, tolerance=1e-4)
    assert_within_estimate(result, truth.price, 1e-4)


def test_many_steps_of_a_barrier_approach_one_that_grows():
    # A barrier that grows at a rate is a fixed one for a spot with that much less drift.
    times = np.arange(1, 49) / 48
    stepped = {"times": times, "values": 80 * np.exp(0.1 * (times - 1 / 96))}
    result = ps.price(PLAIN, call(barrier={"lower": stepped}), MARKET)
    slower = attrs.evolve(MARKET, dividend=0.12)
    fixed = ps.price(PLAIN, call(strike=100 * math.exp(-0.1), barrier={"lower": 80}), slower)
    assert result.converged
    assert result.price == pytest.approx(math.exp(0.1) * fixed.price, abs=2e-3)


@pytest.mark.parametrize("time", [0, 0.4])
def test_a_proportional_dividend_scales_the_spot(time):
    market = attrs.evolve(MARKET, cash_dividends=[{"time": time, "share": "4%"}])
    result = ps.price(PLAIN, call(), market)
    assert_within_estimate(result, black_scholes("call", 100, 1, 96))
    slope = (black_scholes("call", 100, 1, 96.01) - black_scholes("call", 100, 1, 95.99)) / 0.02
    assert abs(result.delta - 0.96 * slope) <= result.greek_errors["delta"]


@pytest.mark.parametrize("contract", [call(), put(exercise="american"), put(barrier={"lower": 80})])
def test_the_solution_at_a_later_time_is_that_of_a_shorter_contract(contract):
    solutions = ps.price(PLAIN, contract, MARKET, tolerance=1e-5, times=[0.7, 0.2]).solutions
    assert [each.time for each in solutions] == [0.7, 0.2]
    for each in solutions:
        i = each.spots.searchsorted(97)
        shorter = attrs.evolve(contract, maturity=1 - each.time)
        truth = ps.price(PLAIN, shorter, attrs.evolve(MARKET, spot=each.spots[i]))
        assert each.price[i] == pytest.approx(truth.price, abs=3e-3)
        assert each.values[i] == pytest.approx(each.price[i], abs=1e-9)
        assert each.delta[i] == pytest.approx(truth.delta, abs=1e-3)


def test_a_time_past_the_maturity_is_refused():
    with pytest.raises(ps.InputError, match=r"times\[1\].*before the maturity"):
        ps.price(PLAIN, call(), MARKET, times=[0.5, 1])


INTO_B = ps.Knock(side="lower", level=90, into="b")


@pytest.mark.parametrize(
    ("states", "events", "words"),
    [
        ([], [], "one or more"),
        ([ps.State("a", 1)], [ps.Event(0.5, "b", 0)], "no state 'b'"),
        ([ps.State("a", 1)], [ps.Event(2, "a", 0)], "after its maturity"),
        ([ps.State("b", 1, knocks=[INTO_B])], [], "back into itself"),
        ([ps.State("a", 1)], [ps.Event(0.5, "a", lambda nodes: 1 / 0)], "ZeroDivisionError"),
        ([ps.State("a", 1)], [ps.Event(0.5, "a", lambda nodes: np.ones(3))], "shape"),
        (
            [
                ps.State("a", 1, knocks=[INTO_B, ps.Knock(side="upper", level=110)]),
                ps.State("b", 2),
            ],
            [],
            "shares any that ends it",
        ),
    ],
)
def test_a_faulty_contract_is_named(states, events, words):
    with pytest.raises(ps.PluginError, match=words):
        ps.price(PLAIN, claim(states, events), MARKET)


def test_a_subclass_that_changes_the_payoff_is_not_held_to_its_parents_bounds():
    @attrs.frozen(kw_only=True)
    class Short(ps.Vanilla):
        def value(self, spots):
            return -np.maximum(spots - 1.1 * self.strike, 0)

    result = ps.price(PLAIN, Short(option="call", strike=100, maturity=1), MARKET)
    assert_within_estimate(result, -black_scholes("call", 110, 1))
