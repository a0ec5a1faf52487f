"""The study's truths against stored prices and each other, and its counting."""

import attrs
import numpy as np
import pytest

import pidesplit as ps
from tests.random_jobs import CONTRACTS, MODELS, random_job
from tests.studies import error_estimates, truth_cache
from tests.studies.americans import limit_of_bermudans
from tests.studies.assembled_jobs import ALL_CONTRACTS, ALL_MODELS
from tests.studies.figures import FIGURES
from tests.studies.job_sets import members
from tests.studies.report import report, summary
from tests.studies.trials import trial
from tests.studies.truths import independent_truth
from tests.support import cases

STORED = [case for case in cases("exotic") if case["id"].startswith(("haug", "benchop_bs"))]


def drawn(contract, seed):
    return ps.Job.from_dict(random_job("black_scholes", contract, seed))


def assert_agree(one, other, slack=0.0):
    gap = np.abs(np.subtract(one.values, other.values))
    room = np.add(one.uncertainties, other.uncertainties) + slack * (1 + np.abs(one.values))
    assert one.source != other.source
    assert (gap <= room).all()


@pytest.mark.parametrize("case", STORED, ids=lambda case: case["id"])
def test_black_scholes_truths_match_stored_prices(case):
    found = independent_truth(ps.Job.from_dict(case["job"]))
    assert abs(found.values[0] - case["price"]) <= case["uncertainty"] + found.uncertainties[0]


@pytest.mark.parametrize("seed", range(12))
def test_kou_with_almost_no_jumps_is_black_scholes(seed):
    job, leg = drawn("barrier", seed), ps.Kou(intensity=1e-9, p_up=0.4, decay_up=9, decay_down=7)
    jumpy = attrs.evolve(job, model=ps.Model(job.model.diffusion, [leg]))
    assert_agree(independent_truth(job), independent_truth(jumpy), slack=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_heston_with_almost_no_noise_is_black_scholes(seed):
    job = drawn("touch", seed)
    job = attrs.evolve(job, market=attrs.evolve(job.market, dividend=job.market.rate))
    variance = job.model.diffusion.sigma**2
    still = ps.Heston(v0=variance, theta=variance, kappa=1, sigma_v=1e-3 * variance**0.5, rho=0)
    found = independent_truth(attrs.evolve(job, model=ps.Model(still)))
    assert_agree(independent_truth(job), found, slack=1e-5)


def test_the_limit_of_bermudans_is_quantlibs_american():
    job = attrs.evolve(
        drawn("american", 0),
        model=ps.Model(ps.BlackScholes(sigma=0.3)),
        contract=ps.Vanilla(option="call", strike=95, maturity=0.5, exercise="american"),
        market=ps.Market(spot=100, rate=0.02, dividend=0.07),
    )
    assert_agree(independent_truth(job), limit_of_bermudans(job))


def test_the_sets_cover_every_family_and_share_no_job():
    tuning, final = members("tuning"), members("final")
    assert len(final) >= 3600
    assert max(seed for *_, seed in tuning) < 1000
    assert min(seed for *_, seed in final) == 40_000
    for chosen in tuning, final:
        families = {member[:2] for member in chosen}
        assert families > {(model, contract) for model in MODELS for contract in CONTRACTS}
        assert {name for family in families for name in family} == {*ALL_MODELS, *ALL_CONTRACTS}


def test_a_vague_truth_passes_nothing_and_hides_no_miss():
    good = trial("black_scholes", "european", 1)
    tolerance = good.tolerance

    def with_price(error, uncertainty):
        errors, doubts = (dict.fromkeys(FIGURES, each * tolerance) for each in (error, uncertainty))
        return attrs.evolve(good, errors=errors, uncertainties=doubts)

    vague, wrong = with_price(0, 0.3), with_price(2, 0.3)
    found = summary([good, vague, wrong])
    assert (found.count, found.prices, found.prices_within, found.beyond_tolerance) == (3, 2, 1, 1)
    assert "undecided" in report([vague])
    assert "BEYOND TOLERANCE" in report([wrong])


def test_the_command_caches_truths_and_saves_trials(tmp_path, capsys):
    cache, saved = tmp_path / "truths.json", tmp_path / "trials.jsonl"
    chosen = ["--set", "tuning", "--models", "black_scholes", "--contracts", "touch"]
    files = ["--truths", str(cache), "--save", str(saved)]
    error_estimates.main([*chosen, "--limit", "3", "--workers", "1", *files])
    assert "| **all** | 3 | 3 |" in capsys.readouterr().out
    assert len(truth_cache.load(cache)) == len(saved.read_text().splitlines()) == 3
