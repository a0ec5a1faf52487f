"""Published prices. Each case names its source."""

import pytest

import pidesplit as ps
from tests.support import cases


@pytest.mark.parametrize("case", cases("european", "exotic", "hard"), ids=lambda case: case["id"])
def test_case(case):
    result = ps.Job.from_dict(case["job"]).price()
    assert result.converged
    assert abs(result.price - case["price"]) <= result.tolerance + case["uncertainty"]
    if "delta" in case:
        assert result.delta == pytest.approx(case["delta"], abs=2e-4)
        assert result.gamma == pytest.approx(case["gamma"], rel=1e-3, abs=3e-5)
    if "steps" in case:
        assert sorted({entry.step for entry in result.schedule}) == case["steps"]
