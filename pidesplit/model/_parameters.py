"""A model's parameters by path, such as `diffusion.kappa` or `jumps[0].alpha`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

import attrs

from pidesplit._inputs.errors import InputError
from pidesplit.model._term import Parameter, TermStructure

T = TypeVar("T")


def parameters_of(spec: Any, path: str = "") -> dict[str, Parameter]:
    """Every field that is a number or a term structure, in `spec` or an instance inside it."""
    if isinstance(spec, float | TermStructure):
        return {path: spec}
    members = _members(spec, path).values()
    return {key: value for pair in members for key, value in parameters_of(*pair).items()}


def refuse_larger(spec: Any, most: float) -> None:
    for path, value in parameters_of(spec).items():
        if max(map(abs, value.values if isinstance(value, TermStructure) else [value])) > most:
            raise InputError(path, value, f"must be at most {most:g} in size")


def with_parameters(spec: T, values: Mapping[str, Parameter], path: str = "") -> T:
    """A copy with these parameters changed, and checked again."""
    if path in values:
        return values[path]  # type: ignore[return-value]
    members = _members(spec, path).items()
    changed = {
        key: new
        for key, (old, at) in members
        if (new := with_parameters(old, values, at)) is not old
    }
    if not changed:
        return spec
    if isinstance(spec, tuple):
        return tuple(changed.get(i, item) for i, item in enumerate(spec))  # type: ignore[return-value]
    return attrs.evolve(spec, **changed)  # type: ignore[misc]


def _members(spec: Any, path: str) -> dict[Any, tuple[Any, str]]:
    if isinstance(spec, tuple):
        return {i: (item, f"{path}[{i}]") for i, item in enumerate(spec) if attrs.has(type(item))}
    if not attrs.has(type(spec)) or isinstance(spec, TermStructure):
        return {}
    names = (field.name for field in attrs.fields(type(spec)) if field.init)
    return {name: (getattr(spec, name), f"{path}.{name}".lstrip(".")) for name in names}
