"""The promises that the studies measure."""

import pytest

from tests.random_jobs import CONTRACTS
from tests.studies import error_estimates, orders
from tests.support import ssm


@pytest.mark.parametrize("contract", CONTRACTS)
@pytest.mark.parametrize("model", ["black_scholes", "kou"])
def test_the_estimate_holds_on_a_sample(model, contract):
    trial = error_estimates.trial(model, contract, 200)
    assert trial.converged
    assert trial.error <= trial.estimate


@pytest.mark.slow
def test_the_estimate_holds_on_random_jobs():
    count, _, within, worst = error_estimates.summary(error_estimates.trials())
    assert count >= 200
    assert within >= 0.95 * count
    assert worst <= 3


@pytest.mark.parametrize("name", ["knock-out", "double no-touch"])
def test_3d_barriers_are_second_order(name):
    assert orders.observed_order(ssm(), orders.CONTRACTS[name]) == pytest.approx(2, abs=0.2)
