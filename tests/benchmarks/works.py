"""The benchmark's jobs."""

import attrs

import pidesplit as ps
from tests.support import case_job, put


def puts(model, market, maturity=1):
    contracts = (put(strike=strike, maturity=maturity) for strike in (100, 90, 110))
    return [ps.Job(model=model, market=market, contract=contract) for contract in contracts]


def american(model, spot, rate, strike, maturity):
    contract = put(strike=strike, maturity=maturity, exercise="american")
    return ps.Job(model=model, market=ps.Market(spot=spot, rate=rate), contract=contract)


def at(job, **solver):
    return attrs.evolve(job, solver=ps.Solver(**solver))


_BATES = ps.Job.from_dict(case_job("bates_put"))
_OTHER = ps.Model(
    ps.Heston(v0=0.09, kappa=1, theta=0.06, sigma_v=0.5, rho=-0.3),
    [ps.Merton(intensity=1, mean=-0.05, stdev=0.1)],
)
_OTHER_MARKET = ps.Market(spot=100, rate=0.05, dividend=0.02)
_NO_DIFFUSION = ps.BlackScholes(sigma=0)

SSM = ps.Job.from_dict(case_job("ssm_fractional"))
SSM_GRID = ps.Grid(spot=128, variance=32, time=32)

# name: (jobs, the error to meet)
EUROPEANS = {
    "Heston puts": (puts(ps.Model(_BATES.model.diffusion), _BATES.market), 2e-4),
    "Bates puts": (puts(_BATES.model, _BATES.market), 5e-4),
    "other Heston puts": (puts(ps.Model(_OTHER.diffusion), _OTHER_MARKET, 0.5), 2e-4),
    "other Bates puts": (puts(_OTHER, _OTHER_MARKET, 0.5), 5e-4),
}
AMERICANS = {
    "American CGMY put": (
        american(ps.Model(_NO_DIFFUSION, [ps.CGMY(c=1, g=5, m=5, y=0.5)]), 1, 0.1, 1, 1),
        3e-6,
    ),
    "American Bates put": (
        american(
            ps.Model(
                ps.Heston(v0=0.04, kappa=2, theta=0.04, sigma_v=0.25, rho=-0.5),
                [ps.Merton(intensity=0.2, mean=-0.5, stdev=0.4)],
            ),
            *(100, 0.03, 100, 0.5),
        ),
        5e-4,
    ),
    "other American CGMY put": (
        american(ps.Model(_NO_DIFFUSION, [ps.CGMY(c=0.5, g=4, m=9, y=0.8)]), 1, 0.05, 1.05, 0.5),
        3e-6,
    ),
    "other American Bates put": (american(_OTHER, 100, 0.05, 95, 0.5), 5e-4),
}
PLAIN_AMERICANS = (
    [american(ps.Model(ps.BlackScholes(sigma=0.2)), 100, 0.05, k, 1) for k in (100, 90, 110)],
    2e-4,
)
