"""The conformance kit: `assert_conforms(MyStep())` is a whole pytest test."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from pidesplit._inputs.errors import InputError
from pidesplit._inputs.fields import hint
from pidesplit.hooks import JumpStep, Offer
from pidesplit.model import Leg
from pidesplit.registry import Registry, installed_registry
from pidesplit.testing._check import Check, describe, run_checks
from pidesplit.testing._leg_checks import LEG_CHECKS

__all__ = ["Check", "assert_conforms", "check"]

Subject = str | JumpStep | Leg | type[Leg]


def check(
    subject: Subject, *, legs: Sequence[Leg] = (), registry: Registry | None = None
) -> tuple[Check, ...]:
    """Check a jump step, a leg or a leg type, or the one registered under a name.

    It is tried on `legs`, or else on the `examples` of the leg types. A leg is also checked with
    the step that automatic choice gives it. Each row reports the worst of the legs.
    """
    registry = registry or installed_registry()
    if isinstance(subject, str):
        found = _named(subject, registry)
        return tuple(row for each in found for row in check(each, legs=legs, registry=registry))
    if isinstance(subject, Leg):
        return _check_leg_type(type(subject), [subject], registry)
    if not isinstance(subject, type):
        return _check_step(subject, legs, registry)
    if not issubclass(subject, Leg):
        raise InputError("subject", subject, "must be a leg type, or an instance of a jump step")
    return _check_leg_type(subject, legs, registry)


def assert_conforms(
    subject: Subject, *, legs: Sequence[Leg] = (), registry: Registry | None = None
) -> None:
    """`check`, with an `AssertionError` that says what is wrong and by how much."""
    __tracebackhide__ = True
    failed = [row for row in check(subject, legs=legs, registry=registry) if not row.passed]
    if failed:
        raise AssertionError("\n".join(f"{row.name}: {row.detail}" for row in failed))


def _named(name: str, registry: Registry) -> list[Subject]:
    key = name.strip().lower()
    found: list[Subject] = [table[key] for table in (registry.legs, registry.steps) if key in table]
    if not found:
        steps, legs = ", ".join(registry.steps), ", ".join(registry.legs)
        rule = f"must be a jump step ({steps}) or a leg type ({legs})"
        rule += hint(name, [*registry.steps, *registry.legs])
        for failure in registry.failed:
            rule += f"; plugin {failure.name!r} failed to load: {failure.error}"
        raise InputError("name", name, rule)
    return found


def _check_step(step: JumpStep, legs: Sequence[Leg], registry: Registry) -> tuple[Check, ...]:
    from pidesplit.testing._step_checks import check_steps  # It loads numba.

    examples = (leg for kind in registry.legs.values() for leg in _usable_examples(kind))
    try:
        served = [part for part in _parts(legs or examples) if isinstance(step.assess(part), Offer)]
    except Exception as error:
        return (Check("examples", False, f"assess raised {describe(error)}"),)
    if not served:
        return (Check("examples", False, "it serves none of the legs; give it one that it does"),)
    found = Check("examples", True, f"it serves {len(served)} of the legs")
    return found, *check_steps([(step, leg) for leg in served])


def _check_leg_type(kind: type[Leg], legs: Sequence[Leg], registry: Registry) -> tuple[Check, ...]:
    from pidesplit.testing._step_checks import check_steps

    try:
        chosen = [leg for leg in legs if isinstance(leg, kind)] or _examples(kind)
        frozen = [each for leg in chosen for each in _frozen(leg)]
        pairs = [(_best_step(part, registry), part) for part in _parts(chosen)]
    except Exception as error:
        return (Check("examples", False, describe(error)),)
    if not chosen:
        advice = "set `examples` on the class to a list of its fields' values, or give a leg"
        return (Check("examples", False, advice),)
    rows = run_checks(LEG_CHECKS, [(leg, repr(leg)) for leg in frozen])
    if not all(row.passed for row in rows):  # No step could agree with a faulty exponent.
        return rows
    return *rows, *check_steps(pairs, prefix=", ".join(sorted({s.name for s, _ in pairs})) + ": ")


def _examples(kind: type[Leg]) -> list[Leg]:
    return [kind(**fields) for fields in kind.examples]


def _usable_examples(kind: type[Leg]) -> list[Leg]:
    try:
        return _parts(_examples(kind))
    except Exception:  # That fault shows when the leg type itself is checked.
        return []


def _frozen(leg: Leg) -> list[Leg]:
    return [leg.at(time) for time in (*sorted(leg.knots()), float("inf"))]


def _parts(legs: Iterable[Leg]) -> list[Leg]:
    return [part for leg in legs for each in _frozen(leg) for part in each.parts().values()]


def _best_step(leg: Leg, registry: Registry) -> JumpStep:
    verdicts = ((step, step.assess(leg)) for step in registry.steps.values())
    bids = [(verdict.score, step) for step, verdict in verdicts if isinstance(verdict, Offer)]
    score, step = max(bids, key=lambda bid: bid[0], default=(0.0, None))
    if step is None or score <= 0:
        raise LookupError(f"no jump step serves {leg!r}")
    return step
