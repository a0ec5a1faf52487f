"""QuantLib's Heston engine as an outside solver, beside two of pidesplit's ADI schemes."""

import QuantLib as ql

import pidesplit as ps
from pidesplit.compare import compare


def quantlib(job, grid):
    today = ql.Settings.instance().evaluationDate
    heston, market, contract = job.model.diffusion, job.market, job.contract
    curves = (
        ql.FlatForward(today, rate, ql.Actual360()) for rate in (market.rate, market.dividend)
    )
    process = ql.HestonProcess(
        *map(ql.YieldTermStructureHandle, curves),
        ql.QuoteHandle(ql.SimpleQuote(market.spot)),
        *(heston.v0, heston.kappa, heston.theta, heston.sigma_v, heston.rho),
    )
    put = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, contract.strike),
        ql.EuropeanExercise(today + round(360 * contract.maturity)),
    )
    cells = grid.time, grid.spot, grid.variance
    put.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), *cells))
    return put.NPV()


job = ps.Job(
    model=ps.Model(ps.Heston(v0=0.04, kappa=2, theta=0.05, sigma_v=0.4, rho=-0.6)),
    market=ps.Market(spot=100, rate=0.05, dividend=0.02),
    contract=ps.Vanilla(option="put", strike=100, maturity=1),
)
study = compare(job, adi=["mcs", "douglas"], solvers={"QuantLib": quantlib}, by_spot=True)
print(study.to_csv())
study.plot("heston.png")
