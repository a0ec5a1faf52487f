"""Finding plugins, and holding the jump steps and leg types that they register."""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from importlib.metadata import entry_points
from types import MappingProxyType, SimpleNamespace
from typing import Any

import attrs
import pluggy

from pidesplit import hooks
from pidesplit._inputs.errors import InputError, PluginError
from pidesplit._inputs.fields import hint
from pidesplit.hooks import JumpStep, hookimpl
from pidesplit.model import (
    CGMY,
    ExponentialMixture,
    Kou,
    Leg,
    Merton,
    TemperedStable,
    VarianceGamma,
)

__all__ = ["PluginFailure", "Registry"]

_CORE = "pidesplit"
_HOOKS = {"step": "pidesplit_jump_steps", "leg": "pidesplit_leg_types"}
_BUILT_IN_LEGS = TemperedStable, CGMY, VarianceGamma, Kou, Merton, ExponentialMixture


@attrs.frozen
class PluginFailure:
    """A plugin that was left out, and why."""

    name: str
    error: str


class Registry:
    """The built-in leg types, and the plugins installed under the entry-point group `pidesplit`.

    `disable` names plugins not to import, as does the comma-separated variable PIDESPLIT_DISABLE.
    A plugin that fails is listed in `failed` and leaves nothing behind. Plugins load in a fixed
    order, pidesplit's own and then the rest by name, so the order of discovery decides nothing.
    """

    def __init__(self, *, installed: bool = True, disable: Iterable[str] = ()) -> None:
        self._entries: dict[str, dict[str, Any]] = {kind: {} for kind in _HOOKS}
        self._owners: dict[tuple[str, str], str] = {}
        self._failed: list[PluginFailure] = []
        self.register(_plugin_of(legs=_BUILT_IN_LEGS), _CORE)
        if installed:
            disabled = [disable] if isinstance(disable, str) else list(disable)
            disabled += os.environ.get("PIDESPLIT_DISABLE", "").replace(",", " ").split()
            self._load_installed(set(disabled))

    @property
    def steps(self) -> Mapping[str, JumpStep]:
        """The jump steps by name."""
        return MappingProxyType(dict(sorted(self._entries["step"].items())))

    @property
    def legs(self) -> Mapping[str, type[Leg]]:
        """The leg types by the name that job files use."""
        return MappingProxyType(dict(sorted(self._entries["leg"].items())))

    @property
    def failed(self) -> tuple[PluginFailure, ...]:
        return tuple(self._failed)

    def register(self, plugin: object, name: str | None = None) -> None:
        """Add a module or object with hook implementations, whole or not at all."""
        name = name or str(getattr(plugin, "__name__", type(plugin).__name__))
        try:
            found = self._collect(plugin, name)
        except Exception as error:
            raise PluginError(f"plugin {name!r} cannot be used: {_describe(error)}") from error
        for (kind, key), entry in found.items():
            self._entries[kind][key] = entry
            self._owners[kind, key] = name

    def add(self, *entries: JumpStep | type[Leg]) -> None:
        """Add jump steps and leg types directly, as in a notebook."""
        legs = [entry for entry in entries if isinstance(entry, type)]
        steps = [entry for entry in entries if not isinstance(entry, type)]
        self.register(_plugin_of(steps=steps, legs=legs), "unpackaged")

    def plugin_of(self, kind: str, name: str) -> str:
        """The plugin that registered the "step" or "leg" of this name."""
        return self._owners[kind, name]

    def find(self, kind: str, field: str, name: object) -> Any:
        """The "step" or "leg" of this name, or an `InputError` for `field` that lists them."""
        known = self._entries[kind]
        for key in known:
            if isinstance(name, str) and key.lower() == name.strip().lower():
                return known[key]
        what = "jump step" if kind == "step" else "leg type"
        rule = f"unknown {what}{hint(name, known)}; the known ones are {', '.join(sorted(known))}"
        if self._failed:
            rule += f"; these plugins failed to load: {', '.join(f.name for f in self._failed)}"
        raise InputError(field, name, rule)

    def to_dict(self) -> dict[str, list[dict[str, str]]]:
        """The steps, the leg types and the failures, as plain JSON data."""

        def rows(kind: str) -> list[dict[str, str]]:
            return [
                {"name": name, "plugin": self._owners[kind, name], "summary": _summary(entry)}
                for name, entry in sorted(self._entries[kind].items())
            ]

        failed = [attrs.asdict(failure) for failure in self._failed]
        return {"steps": rows("step"), "legs": rows("leg"), "failed": failed}

    def _load_installed(self, disabled: set[str]) -> None:
        def order(point: Any) -> tuple[bool, str, str]:
            return getattr(point.dist, "name", "") != _CORE, point.name, point.value

        for point in sorted(entry_points(group=_CORE), key=order):
            if point.name in disabled:
                continue
            try:
                self.register(point.load(), point.name)
            except (Exception, SystemExit) as error:
                self._failed.append(PluginFailure(point.name, _describe(error)))

    def _collect(self, plugin: object, name: str) -> dict[tuple[str, str], Any]:
        # A manager to each plugin, so that one's fault cannot reach another's hooks.
        manager = pluggy.PluginManager(_CORE)
        manager.add_hookspecs(hooks)
        manager.register(plugin, name)
        used = {caller.name for caller in manager.get_hookcallers(plugin) or ()}
        for unknown in sorted(used - set(_HOOKS.values())):
            raise PluginError(f"unknown hook {unknown!r}{hint(unknown, _HOOKS.values())}")
        for hook in _HOOKS.values():
            if hook not in used and hasattr(plugin, hook):
                raise PluginError(f"{hook} lacks the @pidesplit.hookimpl decorator")
        if not used:
            raise PluginError(f"it implements neither {' nor '.join(_HOOKS.values())}")

        found: dict[tuple[str, str], Any] = {}
        for kind, hook in _HOOKS.items():
            for entry in (entry for batch in getattr(manager.hook, hook)() for entry in batch):
                key = _step_name(entry) if kind == "step" else _leg_name(entry)
                if (kind, key) in self._owners or (kind, key) in found:
                    owner = self._owners.get((kind, key), name)
                    raise PluginError(f"the {kind} name {key!r} is taken by plugin {owner!r}")
                found[kind, key] = entry
        return found


def _step_name(step: Any) -> str:
    if isinstance(step, type):
        raise PluginError(f"register an instance of {step.__name__}, not the class")
    for method in "assess", "prepare":
        if not callable(getattr(step, method, None)):
            raise PluginError(f"the jump step {step!r} has no method {method}")
    return _checked_name(step, "name")


def _leg_name(leg: Any) -> str:
    if not (isinstance(leg, type) and issubclass(leg, Leg)):
        raise PluginError(f"the leg type {leg!r} is not a subclass of pidesplit.Leg")
    return _checked_name(leg, "type")


def _checked_name(entry: object, attribute: str) -> str:
    name = getattr(entry, attribute, None)
    if not isinstance(name, str) or name in ("", "auto") or name != name.strip().lower():
        raise PluginError(f"{entry!r} needs a lower-case `{attribute}` other than 'auto'")
    return name


def _plugin_of(steps: Iterable[Any] = (), legs: Iterable[Any] = ()) -> object:
    def hook(entries: Iterable[Any]) -> Callable[[], Iterable[Any]]:
        return hookimpl(lambda: entries)

    return SimpleNamespace(pidesplit_jump_steps=hook(steps), pidesplit_leg_types=hook(legs))


def _describe(error: BaseException) -> str:
    if isinstance(error, PluginError):
        return str(error) if error.__cause__ is None else _describe(error.__cause__)
    return f"{type(error).__name__}: {error}"


def _summary(entry: object) -> str:
    return (inspect.getdoc(entry) or "").partition("\n")[0]


@functools.cache
def installed_registry() -> Registry:
    """The registry used when the caller gives none. It is never handed out, so never changed."""
    return Registry()
