"""The plugin, through pidesplit's public names alone. Each case names its source."""

import json
from pathlib import Path

import numpy as np
import pytest
from pidesplit_autocallable import Autocallable

import pidesplit as ps
from pidesplit.testing import assert_conforms

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())


def test_conforms():
    assert_conforms("autocallable")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case):
    result = ps.Job.from_dict(case["job"]).price()
    assert result.converged
    assert abs(result.price - case["price"]) <= result.error_estimate + case["uncertainty"]


def test_second_order():
    errors = []
    for n in 1, 2, 4:
        job = CASES[0]["job"] | {"solver": {"grid": {"spot": 200 * n, "time": 96 * n}}}
        errors.append(abs(ps.Job.from_dict(job).price().price - CASES[0]["price"]))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.3)


TERMS = {"payout": 100, "strike": 100, "maturity": 1, "coupon": 0.04, "protection": 80}


def test_never_called_it_is_a_bond_less_a_knock_in_put():
    model, market = ps.Model(ps.BlackScholes(sigma=0.25)), ps.Market(spot=100, rate=0.03)
    put = ps.Vanilla(option="put", strike=100, maturity=1, barrier={"lower": 80, "knock": "in"})
    note, short = (
        ps.price(model, contract, market, tolerance=1e-3)
        for contract in (Autocallable(**TERMS, dates=2, trigger=1e4), put)
    )
    assert note.price == pytest.approx(100 * np.exp(-0.03) - short.price, abs=2e-3)


def test_dates_beyond_the_maturity_are_refused():
    with pytest.raises(ps.InputError, match=r"dates = .*must end by the maturity"):
        Autocallable(**TERMS, dates=[0.5, 2], trigger=100)
