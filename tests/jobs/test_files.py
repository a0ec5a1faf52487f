"""Job files as people save and type them."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pidesplit as ps
from pidesplit._inputs.spelling import read_number
from tests.support import ROOT

PATH = ROOT / "docs" / "examples" / "ssm.toml"
TOML = "# Société Générale\n" + PATH.read_text()
JSON = json.dumps(ps.Job.from_file(PATH).to_dict(), indent=1)
SAME = {
    "mark.toml": TOML.encode("utf-8-sig"),
    "utf16.toml": TOML.encode("utf-16"),
    "utf16.json": JSON.encode("utf-16-le"),
    "page.toml": TOML.encode("cp1252"),
    "crlf.toml": TOML.replace("\n", "\r\n"),
    "upper.toml": TOML.upper(),
    "upper.json": JSON.upper(),
    "spaces.json": JSON.replace('"spot"', '" spot "').replace('"left"', '"Left "'),
    "title.toml": "EURUSD, December\n\n" + TOML,
    "title.txt": "EURUSD, December\n\n" + JSON,
    "comma.toml": TOML.replace("0.05 ", "0,05 ").replace("kappa = 1.5", "kappa = 1,5"),
    "comma.json": JSON.replace("1.5", '"1,5"'),
    "units.toml": TOML.replace("0.05", '"5%"').replace("maturity = 1", 'maturity = "12M"'),
    "bare.toml": TOML.replace("sigma = 0.1", "sigma = 10%").replace(
        "maturity = 1", "maturity = 1y"
    ),
    "word.toml": TOML.replace('"put"', "\u201cput\u201d").replace("-0.5", "\u22120.5"),
}


def read(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return ps.Job.from_file(folder / name)


@pytest.mark.parametrize("name", SAME)
def test_variants_give_the_same_job(name, tmp_path):
    assert read(tmp_path, name, SAME[name]) == ps.Job.from_file(PATH)


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        (
            "a.toml",
            TOML.replace("spot = 100", "spot = 1,250"),
            "market.spot = '1,250': is ambiguous",
        ),
        ("a.toml", TOML.replace("spot = 100", "spot 100"), "line 5.*reads 'spot 100'"),
        ("a.toml", TOML.replace("strike = 100", 'strike = "5%"'), "contract.strike = '5%'"),
        (
            "a.toml",
            TOML.replace("spot = 100", "spot = 100\nSpot = 90"),
            "spot = 90: is given twice",
        ),
        (
            "a.toml",
            TOML.replace("maturity = 1", 'maturity = 1\nexercise = "3M"'),
            "a list of times",
        ),
        ("a.json", JSON.replace('"rate"', '"spot": 90, "rate"'), "spot = 90: is given twice"),
        ("a.json", JSON[:-20], r"line \d+: is not valid JSON"),
        ("a.json", "[1]", "must be a table"),
        ("a.json", b"\x89PNG\x00\x01\x02 binary", "not a text file"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_unclear_files_are_refused(name, content, reason, tmp_path):
    with pytest.raises(ps.InputError, match=reason):
        read(tmp_path, name, content)


def test_units_reach_term_structures_and_dates():
    market = ps.Market(spot=1, rate={"times": ["6M", "1Y6M"], "values": ["5.1%", "-0,25 %"]})
    assert market.rate == ps.TermStructure([0.5, 1.5], [0.051, -0.0025])
    assert ps.Barrier(lower=1, window=["73D", "73w"]).window == pytest.approx((0.2, 1.4))


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_reads_back_with_either_mark(number):
    assert read_number("x", repr(number)) == number
    assert read_number("x", repr(number).replace(".", ","), marks=",.") == number
