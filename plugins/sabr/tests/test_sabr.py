"""The plugin, through pidesplit's public names alone. Each case names its source."""

import json
from pathlib import Path

import numpy as np
import pytest
from pidesplit_sabr import Sabr

import pidesplit as ps
from pidesplit.testing import assert_conforms

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())


def test_conforms():
    assert_conforms("sabr")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case):
    result = ps.Job.from_dict(case["job"]).price()
    assert result.converged
    assert abs(result.price - case["price"]) <= result.error_estimate + case["uncertainty"]


def test_second_order():
    errors = []
    for n in 1, 2, 4:
        job = CASES[0]["job"] | {
            "solver": {"grid": {"spot": 64 * n, "variance": 24 * n, "time": 24 * n}}
        }
        errors.append(abs(ps.Job.from_dict(job).price().price - CASES[0]["price"]))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.3)


def test_with_no_noise_and_beta_zero_it_is_bachelier():
    model = ps.Model(Sabr(alpha=0.15, nu=0, rho=0, beta=0))
    call = ps.Vanilla(option="call", strike=100, maturity=1)
    result = ps.price(model, call, ps.Market(spot=100, rate=0))
    assert abs(result.price - 15 / np.sqrt(2 * np.pi)) <= result.error_estimate <= 1e-3


def test_only_beta_one_has_no_local_volatility():
    models = (ps.Model(Sabr(alpha=0.2, nu=0.5, rho=0, beta=beta)) for beta in (1, 0.5))
    assert [model.has_local_volatility() for model in models] == [False, True]
