"""The kit passes sound contracts, and names the fault in each faulty one."""

import attrs
import numpy as np
import pytest

import pidesplit as ps
from pidesplit.testing import assert_conforms, check

CALL = ps.Payoff(lambda spots: np.maximum(spots - 100, 0), [100])
PUT = ps.Payoff(lambda spots: np.maximum(100 - spots, 0), [100])


@attrs.frozen(kw_only=True)
class Chooser(ps.Claim):
    type = "chooser"
    examples = ({"maturity": 1},)

    def states(self):
        return [ps.State("call", CALL), ps.State("put", PUT)]

    def events(self):
        return [ps.Event(0.5, "call", "put", lambda nodes: nodes["put"] - nodes["call"])]


def contract(**members):
    return type("Faulty", (Chooser,), {"type": "faulty", **members})


def with_states(*states):
    return contract(states=lambda self: states, events=lambda self: [])


def with_event(*fields):
    return contract(events=lambda self: [ps.Event(*fields)])


def doubling(nodes):
    values = nodes["put"]
    values *= 2
    return values


def failures(subject):
    return {row.name: row.detail for row in check(subject) if not row.passed}


@pytest.mark.parametrize(
    "subject",
    [
        "vanilla",
        "digital",
        "asset",
        ps.Cash,
        Chooser,
        ps.Custom(payoff=lambda s: abs(s - 90), maturity=1),
    ],
    ids=["vanilla", "digital", "asset", "cash", "chooser", "custom"],
)
def test_sound_contracts_pass(subject):
    assert_conforms(subject)


LOST = ps.Knock(side="lower", level=80, into="gone")


@pytest.mark.parametrize(
    ("subject", "name", "words"),
    [
        (contract(states=ps.Claim.states), "states", "must define the method `states`"),
        (with_states(), "states", "one or more"),
        (with_states(ps.State("a", 1), ps.State("a", 2)), "states", "two states"),
        (with_states(ps.State("a", 1, knocks=[LOST])), "states", "'gone'"),
        (with_event(0.5, "cal", 0), "events", "'cal'"),
        (with_event(0.5, "call", "putt"), "events", "'putt'"),
        (with_event(1.5, "call", 0), "events", "after the maturity"),
        (with_event(0.5, "call", lambda n: n["pt"]), "node by node", "no state 'pt'"),
        (with_event(0.5, "call", lambda n: n["put"].max()), "node by node", "other nodes"),
        (with_event(0.5, "call", lambda n: np.log(n.spots - 50)), "node by node", "NaN"),
        (with_event(0.5, "call", doubling), "inputs", "changes what it is given"),
        (with_states(ps.State("a", ps.Payoff(CALL.function, [105]))), "breaks", "near 100"),
        (with_event(0.5, "call", 0, lambda n: n.spots > 120), "breaks", "near 120"),
        (with_event(0.5, "call", lambda n: n["put"] + abs(n.spots - 70)), "breaks", "near 70"),
        (with_event(0.5, "call", 0, lambda n: n.spots > 113), "order", "the order is"),
        (contract(default_tolerance=lambda self, spot: 0), "tolerance", "is 0"),
        (contract(type="chooser"), "round trip", "a `type` of its own"),
    ],
)
def test_a_fault_is_caught(subject, name, words):
    assert words in failures(subject)[name]


def test_a_kink_that_moves_with_the_values_needs_no_break():
    best = with_event(0.5, "call", lambda nodes: np.maximum(nodes["call"], nodes["put"]))
    assert "breaks" not in failures(best)
