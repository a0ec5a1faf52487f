"""Time to accuracy, against the peers."""

import json
from pathlib import Path

import numpy as np

from pidesplit._outputs.figures import new_figure, save_figure
from pidesplit.reference import fourier_price
from tests.benchmarks import peers
from tests.benchmarks.timing import duration, row, table, timed
from tests.benchmarks.works import AMERICANS, EUROPEANS, SSM, SSM_GRID, at

# The peers' cheapest settings, by work and rival. Finding them takes minutes.
SETTINGS = Path(__file__).with_name("settings.json")
QUANTLIB_RIVALS = {
    "QuantLib, default shape": (peers.quantlib, peers.quantlib_scaled_settings),
    "QuantLib, best shape": (peers.quantlib, peers.quantlib_settings),
    "QuantLib, best shape + Richardson": (peers.quantlib_richardson, peers.quantlib_settings),
}


def truth(job, error):
    if job.contract.exercise == "european":
        return fourier_price(job.model, job.contract, job.market).price
    return at(job, tolerance=error / 10).price().price


def entries():
    """(work, jobs, the error to meet, {rival: (pricer, the settings to search)})."""
    for work, (jobs, error) in EUROPEANS.items():
        rivals = {name: (pricer, make()) for name, (pricer, make) in QUANTLIB_RIVALS.items()}
        yield work, jobs, error, rivals
    for work, (job, error) in AMERICANS.items():
        rivals = {"COS, defaults": None, "COS, cheapest": peers.cos_settings(job)}
        yield work, [job], error, {name: (peers.cos, each) for name, each in rivals.items()}


def search():
    """Find each peer's cheapest setting that `settings.json` lacks."""
    known = json.loads(SETTINGS.read_text())
    for work, jobs, error, rivals in entries():
        for rival, (pricer, settings) in rivals.items():
            if settings is not None and f"{work}: {rival}" not in known:
                truths = [truth(job, error) for job in jobs]
                known[f"{work}: {rival}"] = peers.cheapest(pricer, settings, jobs, truths, error)
                lines = (f"  {json.dumps(key)}: {json.dumps(known[key])}" for key in sorted(known))
                SETTINGS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def race(pricer, jobs, truths, *setting):
    """(the worst error, the mean time of one price)."""
    prices, seconds = timed(lambda: [pricer(job, *setting) for job in jobs])
    return np.abs(np.subtract(prices, truths)).max(), seconds / len(jobs)


def ours(job, tolerance):
    return job.price(tolerance=tolerance).price


def accuracy():
    search()
    known = json.loads(SETTINGS.read_text())
    headers = "Work", "Solver", "Setting", "Error", "Time", "pidesplit is faster by"
    table("Time to accuracy", *headers)
    for work, jobs, error, rivals in entries():
        truths = [truth(job, error) for job in jobs]
        miss, own = race(ours, jobs, truths, error)
        row(f"**{work}**", "pidesplit", f"tolerance {error:.0e}", f"{miss:.1e}", duration(own), "")
        for rival, (pricer, _) in rivals.items():
            setting = known.get(f"{work}: {rival}", ())
            miss, seconds = race(pricer, jobs, truths, *setting)
            shown = ", ".join(map(str, setting))
            row("", rival, shown, f"{miss:.1e}", duration(seconds), f"{seconds / own:,.1f}x")


def three_d():
    table("3-D on 128 x 32 x 32 x 32 cells", "Solver", "Time", "A node and step", "Ratio")
    _, own = timed(at(SSM, grid=SSM_GRID).price)
    _, theirs = timed(lambda: peers.quantlib_3d(SSM, SSM_GRID))
    for name, seconds, nodes in (
        ("pidesplit, SSM with both legs", own, 129 * 33 * 33),
        ("QuantLib, Heston Hull-White, no jumps", theirs, 128 * 32 * 32),
    ):
        each = f"{1e9 * seconds / nodes / SSM_GRID.time:.0f} ns"
        row(name, duration(seconds), each, f"{seconds / own:.1f}x")


def work_precision(path):
    known = json.loads(SETTINGS.read_text())
    figure, panels = new_figure(1, 2)
    for panel, work in zip(panels, ("Heston puts", "Bates puts"), strict=True):
        jobs, error = EUROPEANS[work]
        truths = [truth(job, error) for job in jobs]
        tolerances = 1e-2, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6
        curves = {"pidesplit": [race(ours, jobs, truths, each) for each in tolerances]}
        for rival, (pricer, _) in QUANTLIB_RIVALS.items():
            *cells, scheme = known[f"{work}: {rival}"]
            scales = (0.25, 0.5, 0.7, 1) if "default" in rival else (0.5, 0.7, 1, 1.4, 2)
            grids = ([max(round(scale * n), 4) for n in cells] for scale in scales)
            curves[rival] = [race(pricer, jobs, truths, *grid, scheme) for grid in grids]
        for name, points in curves.items():
            errors, seconds = np.transpose(points)
            panel.loglog(seconds, errors, "o-", label=name)
        panel.set(title=work, xlabel="seconds for one price", ylabel="worst error of three strikes")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    save_figure(figure, path)
