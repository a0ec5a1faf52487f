"""pandas in, and tables, frames and pictures out."""

import array
import pickle
import subprocess
import sys

import attrs
import numpy as np
import pandas as pd
import pytest

import pidesplit as ps
from pidesplit.book import price_frame
from pidesplit.compare import compare
from tests.support import HESTON, KOU, MARKET, PLAIN, black_scholes, put, ssm

JOB = ps.Job(market=MARKET, model=PLAIN, contract=put())
QUOTES = {"maturity": [1, 1, 1], "strike": [90, 100, 110], "volatility": [0.27, 0.25, 0.24]}
MADE = {
    "result": lambda: ps.price(ssm(), put(exercise="american"), MARKET, tolerance=0.02, spots=[90]),
    "surface": lambda: ps.surface(PLAIN, MARKET, strikes=range(80, 120), maturities=[0.5, 1]),
    "fit": lambda: ps.calibrate(PLAIN, MARKET, QUOTES, {"leverage": True}),
    "comparison": lambda: compare(JOB, levels=2),
}


@pytest.mark.parametrize(
    "kind",
    [
        tuple,
        np.array,
        pd.Index,
        iter,
        lambda x: pd.Series(x, index=[7, 3]),
        lambda x: array.array("d", x),
    ],
)
def test_any_sequence_goes_where_a_list_does(kind):
    def priced(kind):
        table = ps.Leverage(
            times=kind([0.5, 1]), spots=kind([80, 120]), values=[kind([1.1, 0.9]) for _ in "ab"]
        )
        curve = ps.TermStructure(kind([0.5, 1]), kind([0.01, 0.03]))
        contract = put(exercise=kind([0.5, 1]), barrier={"lower": 70, "window": kind([0.1, 0.9])})
        model, market = (
            ps.Model(ps.BlackScholes(sigma=0.2, leverage=table)),
            attrs.evolve(MARKET, rate=curve),
        )
        return ps.price(model, contract, market, spots=kind([90, 95]), times=kind([0.1, 0.2]))

    assert priced(kind) == priced(list)


def test_series_of_names_and_legs():
    model = ps.Model(HESTON, pd.Series([KOU]))
    result = ps.price(model, put(), MARKET, sensitivities=pd.Index(["kappa", "theta"]))
    assert result.to_frame().loc[100, "d/d theta"] == result.sensitivities["theta"]


@pytest.mark.parametrize("name", MADE)
def test_each_shows_itself(name, tmp_path):
    made = pickle.loads(pickle.dumps(MADE[name]()))
    lines = repr(made).splitlines()
    assert len(lines) > 3
    assert max(map(len, lines)) < 130
    assert "<table>" in made._repr_html_()
    assert len(made.to_frame()) > 1
    assert made.plot(tmp_path / "picture.png")._repr_png_().startswith(b"\x89PNG")
    assert (tmp_path / "picture.png").exists()


def test_a_users_text_stays_text():
    study = compare(JOB, solvers={"<script>\x1b[2J": lambda job, grid: 1.0}, levels=2)
    assert "&lt;script&gt;" in study._repr_html_()
    assert "<script>" not in study._repr_html_()
    assert "\x1b" not in repr(study)


def test_an_americans_picture_names_it_and_shows_the_variances():
    figure = MADE["result"]().plot()
    assert figure.get_suptitle().startswith("American put")
    assert [x.get_text() for x in figure.axes[3].get_legend().get_texts()] == ["v_right", "v_left"]


def test_a_frame_keeps_its_index_and_its_columns():
    frame = pd.DataFrame(
        {
            "Put/Call": pd.Categorical(["P", "C", None, "C"]),
            "expiry": pd.to_datetime(["2026-06-19", None, "2026-06-19", "2026-01-01"]),
            "quantity": pd.array([2, -1, None, 1], dtype="Int64"),
            "desk": list("wxyz"),
            "price": 1.5,
        },
        index=pd.Index([97.125, 110, 110, 100], name="strike"),
    )
    job, before = attrs.evolve(JOB, market=attrs.evolve(MARKET, date="2026-03-02")), frame.copy()
    with pytest.warns(ps.AccuracyWarning, match="row 4: maturity .* has passed"):
        priced = price_frame(job, frame)
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(
        priced.iloc[:, :5], frame.rename(columns={"price": "price_input"})
    )
    june = 109 / 365
    values = [
        2 * black_scholes("put", 97.125, june),
        -black_scholes("call", 110, 1),
        black_scholes("put", 110, june),
    ]
    assert priced["value"].tolist() == pytest.approx([*values, np.nan], abs=2e-3, nan_ok=True)
    assert priced.attrs["totals"]["value"] == pytest.approx(sum(values), abs=4e-3)


def test_a_frames_chain_totals_and_doubtful_columns():
    chain = pd.DataFrame({"Call Bid": [1, None], "Strike": [100, "Total"], "Put Bid": [2, None]})
    priced = price_frame(JOB, chain)
    assert (priced.index.tolist(), priced["option"].tolist()[:2]) == ([0, 0, 1], ["call", "put"])
    assert "left out" in priced["error"].iloc[-1]
    with pytest.raises(ps.InputError, match="'x' is full of buys and sells"):
        price_frame(JOB, pd.DataFrame({"strike": [100], "x": ["Sell"]}))


def test_pandas_is_optional():
    code = "import sys; sys.modules['pandas'] = None; import pidesplit as ps, pidesplit.book\n"
    code += "model, market = ps.Model(ps.BlackScholes(sigma=0.2)), ps.Market(spot=1, rate=0)\n"
    code += "r = ps.price(model, ps.Cash(maturity=1), market)\n"
    done = subprocess.run(
        [sys.executable, "-c", f"{code}print(r); r.to_frame()"], capture_output=True, text=True
    )
    assert "price" in done.stdout
    assert "install pidesplit's `pandas` extra" in done.stderr
