"""Nothing is lost: to an interrupt, a kill, or a dead worker."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

from pidesplit.book import price_book
from tests.book.conftest import JOB
from tests.support import ROOT

ROWS = 160
NIG_JOB = {
    "market": {"spot": 100, "rate": 0.03},
    "model": {
        "diffusion": {"type": "black_scholes", "sigma": 0.1},
        "jumps": [{"type": "nig", "alpha": 15, "beta": -5, "delta": 0.3}],
    },
    "contract": {"option": "put", "strike": 100},
}


class Stop(Exception):
    pass


def book_of(folder, rows):
    path = folder / "book.csv"
    path.write_text("id,maturity\n" + "".join(f"r{i},{0.5 + i / 1000}\n" for i in range(rows)))
    return path


def stop_half_way(label, share):
    if share >= 0.5:
        raise Stop


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    price_book(JOB, book_of(folder, ROWS), folder / "out.csv")
    return folder / "book.csv", (folder / "out.csv").read_text()


@pytest.mark.parametrize(("sign", "workers"), [(signal.SIGINT, 2), (signal.SIGKILL, 1)])
def test_finished_rows_survive(sign, workers, uninterrupted, tmp_path):
    (book, expected), out = uninterrupted, tmp_path / "out.csv"
    out.write_text("yesterday")
    partial = tmp_path / "out.csv.partial"
    arguments = sys.executable, "-m", "pidesplit", "book", JOB, book, "--out", out
    with subprocess.Popen(
        [*arguments, "--workers", str(workers)],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while process.poll() is None and not (partial.exists() and partial.stat().st_size > 3000):
            time.sleep(0.005)
        os.killpg(process.pid, sign)
        said = process.stderr.read()
    assert process.returncode != 0
    assert "Traceback" not in said
    assert out.read_text() == "yesterday"
    with partial.open("a") as file:
        file.write('{"159": {"price": 1')
    summary = price_book(JOB, book, out, resume=True)
    assert 5 < summary.resumed < ROWS
    assert out.read_text() == expected
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]


@pytest.mark.parametrize("changed", ["job", "book"])
def test_resume_refuses_changed_files(changed, tmp_path, run):
    files = {"job": tmp_path / "job.toml", "book": book_of(tmp_path, 4)}
    files["job"].write_text(JOB.read_text())
    out = tmp_path / "out.csv"
    with pytest.raises(Stop):
        price_book(*files.values(), out, progress=stop_half_way)
    saved = (tmp_path / "out.csv.partial").read_text()
    files[changed].write_text(files[changed].read_text().replace("3", "4"))
    status, _, error = run("book", *files.values(), "--out", out, "--resume")
    assert status == 2
    assert f"the {changed} changed" in error
    assert run("book", *files.values(), "--out", out)[0] == 0
    assert (tmp_path / "out.csv.partial.old").read_text() == saved


def test_a_saved_journal_of_format_1_resumes(tmp_path):
    saved = ROOT / "tests" / "book" / "format_1"
    journal = (saved / "out.csv.partial").read_text()
    (tmp_path / "out.csv.partial").write_text(journal)
    summary = price_book(saved / "job.toml", saved / "book.csv", tmp_path / "out.csv", resume=True)
    assert (summary.resumed, summary.priced) == (3, 6)
    assert (
        repr(json.loads(journal.splitlines()[1])["0"]["price"])
        in (tmp_path / "out.csv").read_text()
    )


def test_rows_lost_to_a_broken_executor_can_be_resumed(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    book, out, pool = book_of(tmp_path, 3), tmp_path / "out.csv", ThreadPoolExecutor(1)
    pool.shutdown()
    assert "not priced: RuntimeError" in price_book(JOB, book, out, executor=pool).errors[0]
    assert price_book(JOB, book, out, resume=True).errors == ()


def test_a_dask_cluster_with_an_outside_plugin_and_a_killed_worker(tmp_path, run):
    from distributed import Client, LocalCluster

    job, book = tmp_path / "job.json", book_of(tmp_path, 120)
    job.write_text(json.dumps(NIG_JOB))
    price_book(job, book, tmp_path / "alone.csv")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(label, share):
            if share > 0.2 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        executor = client.get_executor(pure=False)
        price_book(job, book, tmp_path / "killed.csv", executor=executor, progress=kill_one)
        address = cluster.scheduler_address
        assert run("book", job, book, "--out", tmp_path / "cli.csv", "--scheduler", address)[0] == 0
    assert not victims
    texts = {(tmp_path / f"{name}.csv").read_text() for name in ("alone", "killed", "cli")}
    assert len(texts) == 1
