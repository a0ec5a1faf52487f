"""Every public name says what it takes, with real types and an example that runs."""

import doctest
import inspect
import re

import pytest

import pidesplit as ps

MODULES = ps, ps.book, ps.compare, ps.numerics, ps.reference, ps.testing
ALIASES = "Parameter", "Array", "ComplexArray", "hookimpl"
PUBLIC = {x: getattr(m, x) for m in MODULES for x in m.__all__ if x not in ALIASES}


def run_examples(name, text, names):
    examples = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    said = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    failed, tried = runner.run(examples, out=said.append, clear_globs=False)
    assert tried
    assert not failed, "".join(said)
    return examples.globs


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(name, inspect.getdoc(PUBLIC[name]), run_examples("pidesplit", ps.__doc__, {}))


@pytest.mark.parametrize("name", [x for x in PUBLIC if not x.endswith(("Error", "Warning"))])
def test_each_argument_is_described_and_typed(name):
    text = inspect.getdoc(PUBLIC[name]).partition("Example:")[0]
    described = {*re.findall(r"\w+", text.lower())}
    for argument in inspect.signature(PUBLIC[name]).parameters.values():
        if argument.name not in ("args", "kwargs", "sketch", "marginals", "registry"):
            assert argument.name in described
            if inspect.isclass(PUBLIC[name]):
                assert argument.annotation is not argument.empty
                assert inspect.formatannotation(argument.annotation) not in ("Any", "'Any'")
