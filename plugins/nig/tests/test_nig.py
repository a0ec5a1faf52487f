"""The plugin, through pidesplit's public names alone. Each case names its source."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pidesplit_nig import NIG, Meixner
from scipy import integrate, special

import pidesplit as ps
from pidesplit.reference import fourier_price
from pidesplit.testing import assert_conforms

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())
MARKET = ps.Market(spot=100, rate=0.05, dividend=0.02)
SKEW = ps.StochasticSkew(
    sigma=0.1, kappa=1.5, sigma_v=1, rho_right=0.3, rho_left=-0.5, v_right=1.1, v_left=0.8
)


def put(**fields):
    return ps.Vanilla(option="put", strike=100, maturity=0.5, **fields)


def nig(**fields):
    return NIG(alpha=15, beta=-5, delta=0.3, **fields)


def meixner(**fields):
    return Meixner(alpha=0.3, beta=-1, delta=0.4, **fields)


@pytest.mark.parametrize("name", ["nig", "meixner"])
def test_conforms(name):
    assert_conforms(name)


@pytest.mark.parametrize("step", ["auto", "fft"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case, step):
    case["job"]["model"]["jumps"][0]["step"] = step
    result = ps.Job.from_dict(case["job"]).price()
    assert result.converged
    assert abs(result.price - case["price"]) <= result.tolerance + case["uncertainty"]
    assert [entry.step for entry in result.schedule] == [step.replace("auto", "nig_sweeps")]


@pytest.mark.parametrize(
    ("leg", "density"),
    [
        (nig(), lambda y: 0.3 * 15 / np.pi * np.exp(-5 * y) * special.k1(15 * abs(y)) / abs(y)),
        (meixner(), lambda y: 0.4 * np.exp(-y / 0.3) / (y * np.sinh(np.pi * y / 0.3))),
    ],
)
def test_the_exponent_is_that_of_the_density(leg, density):
    def integrand(y):
        return (np.expm1(z * y) - z * np.expm1(y)) * density(y)

    z = 0.5 + 7j
    sides = (integrate.quad(integrand, *ends, complex_func=True)[0] for ends in ((-6, 0), (0, 6)))
    assert leg.compensated(z) == pytest.approx(sum(sides), abs=1e-8)


@pytest.mark.parametrize("make", [nig, meixner])
def test_under_the_ssm(make):
    model = ps.Model(SKEW, [make(clock="left")])
    result = ps.price(model, put(), MARKET)
    assert abs(result.price - fourier_price(model, put(), MARKET).price) <= result.error_estimate
    american = ps.price(model, put(exercise="american"), MARKET, tolerance=5e-3)
    assert american.converged
    assert american.price > result.price + 0.05


@pytest.mark.parametrize("fields", [{"exercise": "american"}, {"barrier": {"lower": 80}}])
@pytest.mark.parametrize("sigma", [0, 0.1])
def test_the_two_steps_agree_at_a_boundary(fields, sigma):
    own, fft = (
        ps.price(ps.Model(ps.BlackScholes(sigma=sigma), [nig(step=step)]), put(**fields), MARKET)
        for step in ("auto", "fft")
    )
    assert own.converged
    assert abs(own.price - fft.price) <= own.error_estimate + fft.error_estimate


def test_bad_parameters_are_named():
    with pytest.raises(ps.InputError, match=r"beta = 14\.5: must lie between"):
        NIG(alpha=15, beta=ps.TermStructure([1, 2], [14.5, 0]), delta=1)
    with pytest.raises(ps.InputError, match=r"beta = 3\.0: must be less than pi - alpha"):
        Meixner(alpha=0.3, beta=3, delta=1)


def test_without_the_plugin_the_error_lists_the_leg_types():
    with pytest.raises(ps.InputError, match=r"'nig': unknown leg type.*cgmy, .*kou, merton"):
        ps.Job.from_dict(CASES[0]["job"], registry=ps.Registry(disable=["nig"]))


def test_the_command_line_takes_the_new_type(tmp_path):
    path = tmp_path / "job.json"
    path.write_text(json.dumps(CASES[0]["job"]))
    printed = subprocess.check_output([sys.executable, "-m", "pidesplit", "price", path, "--json"])
    assert json.loads(printed)["price"] == pytest.approx(CASES[0]["price"], abs=5e-4)
