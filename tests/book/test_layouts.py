"""Books as desks and vendors lay them out. The values are Black's formula's."""

import datetime
import json

import openpyxl
import pytest

from tests.support import ROOT, black_scholes

LAYOUTS = ROOT / "tests" / "book" / "layouts"
JOB = LAYOUTS / "job.toml"
JUNE = 109 / 365


def value(option="call", strike=100, maturity=1, **changed):
    terms = {"rate": 0.03, "dividend": 0, "sigma": 0.2} | changed
    return pytest.approx(black_scholes(option, strike, maturity, **terms), abs=1e-3)


@pytest.fixture
def values(book):
    def values(text, *flags, job=JOB):
        status, rows, said = book(text, *flags, job=job)
        assert status == 0, said
        return [float(row["value"]) for row in rows]

    return values


@pytest.fixture
def heston(tmp_path):
    fields = 'type = "heston"\nv0 = 0.09\nkappa = 1\ntheta = 0.09\nsigma_v = 0\nrho = 0'
    job = tmp_path / "heston.toml"
    job.write_text(JOB.read_text().replace('type = "black_scholes"\nsigma = 0.2', fields))
    return job


@pytest.mark.parametrize(
    "case", json.loads((LAYOUTS / "expected.json").read_text()), ids=lambda case: case["file"]
)
def test_saved_layouts(book, case):
    status, rows, said = book((LAYOUTS / case["file"]).read_bytes(), *case["flags"], job=JOB)
    assert status == (0 if "values" in case else 2)
    assert [float(row["value"]) for row in rows] == pytest.approx(case.get("values", []), rel=2e-5)
    assert all(word in said for word in case.get("refused_naming", ()))


@pytest.mark.parametrize(
    "spelt",
    [
        *("2026/6/19", "19.06.2026", "6/19/26", "19JUN26", "19 June 2026", "June 19th, 2026"),
        *("Fri, 19 Jun 2026", "2026-06-19T16:00:00Z", "6/19/2026 12:00:00 AM", "2026-Jun-19"),
        *("2026-06-19 00:00:00+00:00", "20260619.0"),
    ],
)
def test_date_spellings(values, spelt):
    assert values(f'id,Expiration\na,"{spelt}"\n') == [value(maturity=JUNE)]


def test_the_order_of_day_and_month(book, values):
    text = "expiry\n05/06/2026\n"
    assert values(text, "--dates", "dmy") == [value(maturity=95 / 365)]
    assert values(text, "--dates", "mdy") == [value(maturity=65 / 365)]
    status, _, said = book("expiry\n13/06/2026\n06/14/2026\n", job=JOB)
    assert (status, "both day-first and month-first" in said) == (2, True)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("id,expiry\na,2026-03-01", "maturity = '2026-03-01': has passed"),
        ("id,expiry\na,2026-02-30", "not a day of the calendar"),
        ("id,expiry\na,46192", "spreadsheet"),
        ("id,dte\na,-1", "expired"),
        ("side,quantity\nsell,-2", "has a sign, and so has the side"),
        ("id,Buy/Sell\na,hold", "must be buy, sell"),
        ("id,multiplier\na,0", "multiplier = 0.0"),
        ("symbol,strike\nXYZ260619C00105000,100", "disagrees with"),
        ("barrier,knock\n90,KO", "says up or down"),
        ("id,rate\na,5", "write 5%"),
        ("id,sigma\na,1e200%", "sigma = 1e+198: must be at most"),
        ("id,quantity\na,1e308", "beyond the range"),
        ("id,strike\n#N/A,#N/A", "strike = '#N/A'"),
    ],
)
def test_a_row_that_could_be_misread_is_an_error(book, text, reason):
    status, (row,), _ = book(text, job=JOB)
    assert (status, row["value"]) == (1, "")
    assert reason in row["error"]


def test_a_total_that_overflows_is_an_error(book):
    status, _, said = book("quantity\n1.5e307\n1.5e307\n", "--json", job=JOB)
    assert (status, "the total value is beyond" in said) == (1, True)


@pytest.mark.parametrize(
    "text",
    [
        "Type,Position\nPut,Short",
        "Side,L/S\nP,S",
        "right,Direction,Lots\nP,Sold,1",
        "Call/Put,position\nPUT,-1",
        "option,B/S,Style,Trade Date\nput,s,E,01/02/2026",
    ],
)
def test_a_sold_put_under_the_usual_headers(values, text):
    assert [-each for each in values(text)] == [value("put")]


@pytest.mark.parametrize(
    "cells", ["Buy,Sell", "long,SHORT", "C,P", "2026-06-19,19-Jun-26", "UO,DI", "3M,6M"]
)
def test_an_unknown_column_is_judged_by_its_values(book, cells):
    text = "strike,x9\n" + "".join(f"100,{cell}\n" for cell in cells.split(","))
    status, _, said = book(text, job=JOB)
    assert (status, "--column x9=" in said) == (2, True)
    assert book(text, "--ignore", "x9", job=JOB)[0] == 0


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("symbol\nAAA260619C00105000\nBBB260619C00105000", "several underlyings"),
        ("ticker,strike\nAAA,100\nBBB,100", "several underlyings"),
        ("quote_date,strike\n2026-02-27,100", "other than market.date"),
        ("qty,lots\n1,2", "two columns for quantity"),
    ],
)
def test_a_book_that_does_not_fit_the_job_is_refused(book, text, reason):
    status, _, said = book(text, job=JOB)
    assert (status, reason in said) == (2, True)


def test_one_refusal_gives_the_flags_for_a_list_of_fx_trades(book, values):
    text = (
        "Deal No;Ccy Pair;Trade Date;Expiry Date;Delivery Date;Buy/Sell;Call/Put;Notional;Strike;"
        "Barrier;Barrier Type;Spot Ref;Premium\n"
        "D1;EURUSD;02/02/2026;19/06/2026;23/06/2026;Buy;Put;1.000,00;100;80;Down-and-Out;101;2\n"
        "D2;EURUSD;03/02/2026;19/06/2026;23/06/2026;Buy;Put;1.000,00;100;80;Down & In;101;2\n"
        "D3;EURUSD;03/02/2026;19/06/2026;23/06/2026;Sell;Put;1.000,00;100;;Vanilla;101;2\n"
    )
    status, _, said = book(text, job=JOB)
    assert status == 2
    assert "--column Notional=quantity --column 'Spot Ref=spot'" in said
    out, knocked_in, sold = values(text, "--column", "Notional=quantity", "--ignore", "Spot Ref")
    assert min(out, knocked_in) > 100
    assert [(out + knocked_in) / 1000, -sold / 1000] == [value("put", maturity=JUNE)] * 2


def test_everyday_headers_change_nothing(values):
    assert values("strike,Action,Units,P&L,C party\n100,Amend,USD,5,Acme\n") == [value()]


def test_rows_set_their_own_parameters(values, book, heston):
    assert values("spot,volatility,rate\n90,30%,1%\n,,\n100,0.1,\n") == [
        value(spot=90, sigma=0.3, rate=0.01),
        value(sigma=0.1),
    ]
    assert values("id,mark_iv\na,21.5\n", "--column", "mark_iv=sigma") == [value(sigma=0.215)]
    assert values("v0,theta\n0.04,0.04\n", job=heston) == [value()]
    assert values("strike,delta,theta\n100,0.5,-0.04\n", job=heston) == [value(sigma=0.3)]
    assert "a Greek or the model's parameter" in book("strike,theta\n100,0.04\n", job=heston)[2]


@pytest.mark.parametrize(
    "header",
    [
        "Call Bid,Call IV,Strike,Put Bid,Put IV",
        "[C_BID],[C_IV],[STRIKE],[P_BID],[P_IV]",
        "CALLS,,,PUTS,\nBid,IV,Strike,Bid,IV",
    ],
)
def test_two_sided_chains(values, header):
    text = f"{header}\n1,0.25,105,2,0.3\n"
    assert values(text) == [value("call", 105), value("put", 105)]
    own = [value("call", 105, sigma=0.25), value("put", 105, sigma=0.3)]
    assert values(text, "--column", "IV=sigma") == own


@pytest.mark.parametrize(
    "line",
    [
        *("#b,110,1000", " # b , 110 ,", '"# b",110,1', '# a "stray quote,"5', ",# later,"),
        *("// b,110,1", "Hedges follow below,,", "TOTAL:,,3", "Grand total (EUR),190,3"),
        *(",Total,3", "Summe,,3", "Subtotal desk A,,3", "Whole portfolio,,3", ",,3"),
    ],
)
def test_comments_and_totals_are_skipped_and_counted(book, line):
    status, rows, said = book(f"id,strike,quantity\na,100,1\nc,90,2\n{line}\n", job=JOB)
    assert (status, [row["id"] for row in rows]) == (0, ["a", "c"])
    assert "skipped 1 as comments or totals" in said


@pytest.mark.parametrize(
    "line", ["#1042,110,5", "TotalEnergies,110,5", "Total,110,5", "d,,3", "e,,"]
)
def test_a_trade_is_not_taken_for_one(values, line):
    assert len(values(f"id,strike,quantity\na,100,1\nc,90,2\n{line}\n")) == 3


def test_the_longest_list_fits_in_a_cell(book):
    times = " ".join(f"{(i + 1) / 20_000:.8f}" for i in range(20_000))
    _, (row,), _ = book(f"maturity,exercise\n0.5,{times}\n", job=JOB)
    assert "must end by the maturity" in row["error"]


def test_a_workbook(run, tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.title, sheet = "Notes", workbook.create_sheet("Trades")
    for row in ["Positions"], [], ["id", "strike", "expiry", "qty"]:
        sheet.append(row)
    sheet.append([7, 97.125, datetime.datetime(2026, 6, 19)])
    sheet.append([8, 100, "19-Jun-26", 2])
    path, out = tmp_path / "book.xlsx", tmp_path / "out.csv"
    workbook.save(path)
    status, printed, said = run("book", JOB, path, "--out", out, "--json")
    assert (status, said) == (
        0,
        "warning: the sheet 'Trades' is read; --sheet names another, of Notes\n",
    )
    expected = value(strike=97.125, maturity=JUNE).expected + 2 * value(maturity=JUNE).expected
    assert json.loads(printed)["totals"]["value"] == pytest.approx(expected, abs=1e-3)
    assert out.read_text().splitlines()[1].endswith(",2026-06-19")
    sheet["B5"] = "=B4+1"
    workbook.save(path)
    assert (
        "line 5: the formula in B5" in run("book", JOB, path, "--out", out, "--sheet", "trades")[2]
    )
