"""Term structures, two factors and the richer barriers in the three reference pricers."""

import attrs
import numpy as np
import pytest

import pidesplit as ps
from pidesplit.reference import dated_price, fourier_price, monte_carlo_price
from tests.support import HESTON, KOU, MARKET, PLAIN, SKEW, call, cases, put, tempered

STORED = cases("assembled")
CASES = {case["id"]: case for case in STORED}
EUROPEANS = "heston_term_structures", "double_heston", "asset_or_nothing", "proportional_dividend"
BARRIERS = "knock_in_knock_out", "rebate_at_maturity", "stepped_barrier", "two_rebates"
PRICERS = fourier_price, dated_price, monte_carlo_price
JUMPY = ps.Model(PLAIN.diffusion, [KOU])


def steps(*values):
    return ps.TermStructure([0.3, 0.6, 1], values)


def terms_of(name):
    job = ps.Job.from_dict(CASES[name]["job"])
    return job.model, job.contract, job.market


def assert_simulated(expected, *terms, paths=40_000, steps=12):
    found = monte_carlo_price(*terms, paths=paths, steps=steps)
    assert abs(found.price - expected) <= 4 * found.standard_error


@pytest.mark.parametrize("name", EUROPEANS)
def test_stored_europeans(name):
    found = fourier_price(*terms_of(name))
    assert abs(found.price - CASES[name]["price"]) <= CASES[name]["uncertainty"]


@pytest.mark.parametrize("name", ["heston_term_structures", "asset_or_nothing"])
def test_stored_europeans_by_dates(name):
    found = dated_price(*terms_of(name), tolerance=1e-4)
    assert abs(found.price - CASES[name]["price"]) <= found.error_estimate + 1e-7


@pytest.mark.parametrize("name", [*BARRIERS, "heston_term_structures", "proportional_dividend"])
def test_stored_prices_by_simulation(name):
    assert_simulated(CASES[name]["price"], *terms_of(name))


def test_double_heston_by_simulation():
    model, *rest = terms_of("double_heston")
    model = ps.Model(model.diffusion, [attrs.evolve(KOU, clock="second", intensity=40)])
    assert_simulated(fourier_price(model, *rest).price, model, *rest)


@pytest.mark.parametrize("sigma_v", [steps(1.5, 0.4, 1), steps(0, 1, 0), 0])
def test_galerkin_follows_term_structures_as_riccati_does(sigma_v):
    skew = attrs.evolve(SKEW, kappa=steps(3, 0.5, 1), sigma_v=sigma_v, rho_left=steps(-0.8, 0, 0.4))
    idle = ps.Merton(intensity=0, mean=0, stdev=0.1, clock="left", activity="sqrt")
    exact, found = (fourier_price(ps.Model(skew, legs), put(), MARKET) for legs in ([], [idle]))
    assert abs(found.price - exact.price) <= found.error_estimate + exact.error_estimate


def test_square_root_activity_under_term_structures():
    skew = attrs.evolve(SKEW, kappa=steps(4, 0.5, 1), sigma_v=steps(0.5, 1.5, 1), v_left=3)
    model = ps.Model(skew, [tempered("down", -1, 0.25, clock="left")])
    assert_simulated(fourier_price(model, put(), MARKET).price, model, put(), MARKET)


@pytest.mark.parametrize("model", [JUMPY, ps.Model(ps.BlackScholes(sigma=0))])
@pytest.mark.parametrize(("option", "sign"), [("call", 1), ("put", -1)])
def test_an_asset_is_a_digital_and_a_vanilla(model, option, sign):
    terms = {"option": option, "strike": 110, "maturity": 1}
    contracts = ps.Asset(**terms), ps.Digital(payout=110, **terms), ps.Vanilla(**terms)
    asset, digital, vanilla = (
        np.array(attrs.astuple(fourier_price(model, each, MARKET))[:3]) for each in contracts
    )
    np.testing.assert_allclose(asset, digital + sign * vanilla, atol=1e-6)


@pytest.mark.parametrize(
    "barrier",
    [
        {"lower": steps(80, 95, 70), "upper": steps(140, 115, 150), "monitoring": 10},
        {"lower": 85, "upper": 115, "rebate": {"lower": 2, "upper": 9}, "monitoring": 5},
        {"upper": 110, "rebate": 60, "rebate_at": "maturity", "monitoring": 5},
        [
            {"lower": 92, "knock": "in", "rebate": 3, "monitoring": 6},
            {"lower": 75, "upper": 130, "rebate": {"upper": 5}, "monitoring": 4},
        ],
        [{"upper": 90, "knock": "in", "monitoring": 3}, {"lower": 95, "monitoring": 3}],
    ],
)
def test_dated_barriers_agree_with_simulation(barrier):
    terms = JUMPY, call(barrier=barrier), MARKET
    assert_simulated(dated_price(*terms).price, *terms, paths=100_000, steps=1)


def test_one_long_bridge_finds_which_barrier_is_first():
    contract = ps.Cash(
        payout=0, maturity=4, barrier={"lower": 97, "upper": 109, "rebate": {"upper": 12}}
    )
    # With no rates the spot is a martingale, so it reaches 109 first with a chance of 3 / 12.
    assert_simulated(3, PLAIN, contract, ps.Market(spot=100, rate=0), steps=1)


class Capped(ps.Vanilla):
    def value(self, spots):
        return np.minimum(super().value(spots), 10)


class Cancelled(ps.Vanilla):
    def events(self):
        return [ps.Event(0.5, "active", 0.0)]


class Bare(ps.Claim):
    def states(self):
        return [ps.State("only", 1.0)]


class Backboned(ps.BlackScholes):
    def backbone(self, moneyness):
        return moneyness**-0.5


class Quiet(ps.VarianceFactor):
    def noise(self, y):
        return self.sigma_v * y


class QuietHeston(ps.Heston):
    def factors(self):
        return tuple(Quiet(**attrs.asdict(each)) for each in super().factors())


def refused_field(pricer, model=PLAIN, contract=None, market=MARKET):
    with pytest.raises(ps.InputError) as caught:
        pricer(model, contract or put(), market)
    return caught.value.field


@pytest.mark.parametrize("pricer", PRICERS)
def test_unknown_dynamics_and_events_are_refused(pricer):
    for diffusion in Backboned(sigma=0.2), QuietHeston(**attrs.asdict(HESTON)):
        assert refused_field(pricer, ps.Model(diffusion)) == "model.diffusion.type"
    for contract in Bare(maturity=1), Cancelled(option="put", strike=100, maturity=1):
        assert refused_field(pricer, contract=contract) == "contract.type"


def test_a_changed_payoff_is_only_simulated():
    capped = Capped(option="call", strike=100, maturity=1)
    for pricer in fourier_price, dated_price:
        assert refused_field(pricer, contract=capped) == "contract.type"
    near, far = (fourier_price(PLAIN, call(strike=k), MARKET).price for k in (100, 110))
    assert_simulated(near - far, PLAIN, capped, MARKET, steps=1)


def test_the_dated_price_refuses_a_share_and_a_continuous_barrier_of_two():
    market = attrs.evolve(MARKET, cash_dividends=[{"time": 0.5, "share": 0.02}])
    assert refused_field(dated_price, market=market) == "market.cash_dividends"
    both = put(barrier=[{"lower": 90, "knock": "in", "monitoring": 4}, {"upper": 120}])
    assert refused_field(dated_price, contract=both) == "contract.barrier[1].monitoring"
