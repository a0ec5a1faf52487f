"""A faulty plugin is reported and harms no other."""

import json
import sys

import attrs
import numpy as np
import pytest

import pidesplit as ps
from pidesplit import registry as registry_module
from tests.support import MARKET, MERTON, PLAIN, ROOT, command, put

MODEL = ps.Model(PLAIN.diffusion, [MERTON])
STEP = """
import pidesplit, pidesplit_fft
class Step(pidesplit_fft.Fft):
    name = {name!r}
{decorator}
def {hook}():
    return {entries}
"""


def source(name, hook="pidesplit_jump_steps", decorator="@pidesplit.hookimpl", entries="[Step()]"):
    return STEP.format(name=name, hook=hook, decorator=decorator, entries=entries)


FAULTY = {
    "no_import": ("import no_such_module", "ModuleNotFoundError"),
    "no_syntax": ("def", "SyntaxError"),
    "exits": ("raise SystemExit(3)", "SystemExit"),
    "misspelt": (source("a", hook="pidesplit_jump_step"), "did you mean 'pidesplit_jump_steps'"),
    "undecorated": (source("b", decorator=""), "lacks the @pidesplit.hookimpl"),
    "reuses": (source("fft"), "'fft' is taken by plugin 'fft'"),
    "half_good": (source("c", entries="[Step(), 3]"), "has no method assess"),
    "a_class": (source("d", entries="[Step]"), "an instance of Step"),
    "raises": (source("e", entries="1 / 0"), "ZeroDivisionError"),
    "empty": ("", "implements neither"),
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put modules on the path as installed plugins, with real entry points."""
    names = []

    def install(**sources):
        for name, text in sources.items():
            names.append(f"trial_{name}")
            (tmp_path / f"trial_{name}.py").write_text(text)
            info = tmp_path / f"trial_{name}-1.dist-info"
            info.mkdir()
            (info / "METADATA").write_text(f"Name: trial_{name}\nVersion: 1\n")
            (info / "entry_points.txt").write_text(f"[pidesplit]\n{name} = trial_{name}\n")
        monkeypatch.syspath_prepend(tmp_path)

    yield install
    for name in names:
        sys.modules.pop(name, None)


def test_faulty_plugins_are_listed_and_the_rest_load(install, run):
    before = set(ps.Registry().steps)
    install(sound=source("sound"), **{name: text for name, (text, _) in FAULTY.items()})
    status, printed, _ = run("plugins", "--json")
    listing = json.loads(printed)
    assert status == 0
    assert {step["name"] for step in listing["steps"]} == before | {"sound"}
    errors = {failure["name"]: failure["error"] for failure in listing["failed"]}
    assert set(errors) == set(FAULTY)
    assert [name for name, (_, said) in FAULTY.items() if said not in errors[name]] == []
    assert "no_such_module" in run("plugins")[1]


def test_the_order_of_discovery_decides_nothing(install, monkeypatch):
    install(one=source("b_tied"), two=source("a_tied"), three=source("a_tied"))
    found = registry_module.entry_points_of("pidesplit")[0]
    outcomes = set()
    for order in found, found[::-1]:
        monkeypatch.setattr(registry_module, "entry_points_of", lambda _, order=order: (order, {}))
        registry = ps.Registry()
        result = ps.price(MODEL, put(), MARKET, registry=registry)
        outcomes.add((result.price, result.schedule[0].step, registry.failed[0].name))
    assert [outcome[1:] for outcome in outcomes] == [("a_tied", "two")]


def test_broken_entry_points_spoil_only_their_own_package(tmp_path):
    for name, text in ("other", "[console_scripts]\nno equals sign"), ("ours", "[pidesplit]\nbad"):
        folder = tmp_path / f"{name}-1.0.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (folder / "entry_points.txt").write_text(text)
    priced = command("price", ROOT / "docs/examples/variance_gamma.toml", PYTHONPATH=str(tmp_path))
    assert (priced.returncode, priced.stderr) == (0, "")
    listed = command("plugins", "--json", PYTHONPATH=str(tmp_path))
    assert [each["name"] for each in json.loads(listed.stdout)["failed"]] == ["ours"]


def test_a_disabled_plugin_is_not_even_imported(install, monkeypatch):
    install(broken="1 / 0")
    assert ps.Registry(disable=["broken"]).failed == ()
    monkeypatch.setenv("PIDESPLIT_DISABLE", "broken, fft")
    assert ps.Registry().failed == ()
    with pytest.raises(ps.InputError, match=r"no jump step serves jumps\[0\]"):
        ps.price(MODEL, put(), MARKET, registry=ps.Registry())


@attrs.frozen
class Step:
    advance: object
    offer: object = ps.Offer(99, "it is the test's")
    name = "trial"

    def assess(self, leg):
        return self.offer

    def prepare(self, leg, setup):
        return self


def price_with(step):
    registry = ps.Registry()
    registry.add(step)
    return ps.price(MODEL, put(), MARKET, registry=registry)


@pytest.mark.parametrize(
    ("step", "problem"),
    [
        (Step(lambda values, dt: 1 / 0), "advance raised ZeroDivisionError"),
        (Step(lambda values, dt: values * np.nan), "NaN"),
        (Step(lambda values, dt: values[1:]), r"returned shape \(32, 1, 1\)"),
        (Step(lambda values, dt: None), "returned None"),
        (Step(lambda values, dt: values + 0j), "complex128"),
        (Step(lambda values, dt: np.negative(values, out=values)), "read-only"),
        (Step(None), "no advance method"),
        (Step(None, offer=True), "not an Offer or a Refusal"),
    ],
)
def test_a_failing_step_is_named_with_its_leg_and_time(step, problem):
    where = r"'trial' of plugin 'unpackaged' failed for jumps\[0\] at time 0\.\d+: "
    with pytest.raises(ps.PluginError, match=f"{where}.*{problem}"):
        price_with(step)
    assert "trial" not in ps.Registry().steps


def test_a_step_that_warns_is_never_converged():
    step = Step(lambda values, dt: values.copy(), ps.Offer(99, "", "it ignores the jumps"))
    with pytest.warns(ps.AccuracyWarning, match="trial: it ignores the jumps"):
        assert price_with(step).converged is False


@pytest.mark.parametrize("method", ["exponent", "strip", "parts"])
def test_a_failing_leg_is_named(method):
    leg = type("Broken", (ps.Merton,), {method: lambda *_: 1 / 0})(intensity=1, mean=0, stdev=1)
    with pytest.raises(ps.PluginError, match=r"Broken failed for jumps\[0\] at time 0.5: Zero"):
        ps.price(ps.Model(PLAIN.diffusion, [leg]), put(), MARKET)


KINDS = """
import pidesplit as ps
class Kept(ps.Heston):
    type = "kept_{name}"
class Thing({base}):
    {body}
@ps.hookimpl
def pidesplit_leg_types():
    return [type("Leg", (ps.Kou,), dict(type="kept_{name}"))]
@ps.hookimpl
def pidesplit_{hook}():
    return [{entry}]
"""
METHODS = "name = 'x'; step = stable_theta = print"
FAULTY_KINDS = {
    "inherits": ("diffusion_types", "ps.Heston", "pass", "Kept, Thing", "'heston' is taken"),
    "untyped": ("diffusion_types", "ps.Diffusion", "pass", "Kept, Thing", "lower-case `type`"),
    "wrong_kind": ("contract_types", "object", "pass", "Kept", "not a subclass of pidesplit.Claim"),
    "stateless": ("contract_types", "ps.Claim", "type = 'x'", "Thing", "no method states"),
    "valueless": ("contract_types", "ps.Contract", "type = 'x'", "Thing", "no method value"),
    "stepless": ("schemes", "object", f"{METHODS}; step = None", "Thing()", "no method step"),
    "orderless": ("schemes", "object", METHODS, "Thing()", "needs an `order`"),
    "uneven": ("schemes", "object", "pass", "ps.Splitting('x', [(1, 0.5)])", "add up to 1"),
}


def test_faulty_diffusions_contracts_and_schemes_leave_nothing_behind(install):
    before = ps.Registry().to_dict()
    install(
        **{
            name: KINDS.format(name=name, hook=hook, base=base, body=body, entry=entry)
            for name, (hook, base, body, entry, _) in FAULTY_KINDS.items()
        }
    )
    after = ps.Registry().to_dict()
    errors = {failure["name"]: failure["error"] for failure in after["failed"]}
    assert [name for name, (*_, said) in FAULTY_KINDS.items() if said not in errors[name]] == []
    assert after | {"failed": []} == before
