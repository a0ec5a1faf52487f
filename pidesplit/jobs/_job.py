"""A job: everything that one price needs, to and from plain data."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from pidesplit._inputs.errors import MISSING, InputError
from pidesplit._inputs.fields import Bounds, build, checked, items, nested, numbers, one_of, table
from pidesplit._result import Result
from pidesplit._solver import Solver
from pidesplit.contracts import Cash, Contract, Digital, Vanilla
from pidesplit.engine import price
from pidesplit.jobs._documents import parse_document, read_job_text
from pidesplit.model import BlackScholes, Heston, Leg, Market, Model, StochasticSkew
from pidesplit.model._model import MOST_LEGS
from pidesplit.registry import Registry, installed_registry

DIFFUSIONS = {kind.type: kind for kind in (BlackScholes, Heston, StochasticSkew)}
CONTRACTS: dict[str, type[Contract]] = {kind.type: kind for kind in (Vanilla, Digital, Cash)}


@attrs.frozen(kw_only=True)
class Report:
    """What to compute beside the price: a ladder of `spots`, and named `sensitivities`."""

    spots: Sequence[float] = checked(lambda name, value: numbers(name, value, Bounds(above=0)), ())
    sensitivities: Sequence[str] = checked(lambda name, value: tuple(items(name, value)), ())


@attrs.frozen(kw_only=True)
class Job:
    """A market, a model, a contract and how to solve them: a job file as an object."""

    market: Market = nested(Market)
    model: Model
    contract: Contract
    solver: Solver = nested(Solver, Solver())
    report: Report = nested(Report, Report())

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], *, registry: Registry | None = None) -> Job:
        """Check and build a job. `registry` gives the leg types; by default the installed ones."""
        fields = table("job", data)
        try:
            if "model" in fields:
                fields["model"] = _model(fields["model"], registry or installed_registry())
            if "contract" in fields:
                fields["contract"] = contract_of(fields["contract"])
            return build(cls, "job", fields)
        except InputError as error:
            raise InputError(error.field.removeprefix("job."), error.value, error.rule) from None

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, registry: Registry | None = None) -> Job:
        """Read a TOML or JSON job file."""
        return cls.from_dict(parse_document(read_job_text(path), path), registry=registry)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` turns back into an equal job."""
        return _plain(self, "job")

    def price(self, **options: Any) -> Result:
        """Price the job. `options` are the keyword arguments of `pidesplit.price`."""
        asked = {"spots": self.report.spots, "sensitivities": self.report.sensitivities}
        return price(self.model, self.contract, self.market, self.solver, **{**asked, **options})


def _among(kinds: Mapping[str, type]) -> Callable[[str, object], type]:
    return lambda field, value: kinds[one_of(field, value, kinds)]


def _tagged(name: str, value: object, find: Callable[[str, object], type]) -> Any:
    """The object that a table describes, of the class that its `type` names."""
    fields = table(name, value)
    return build(find(f"{name}.type", fields.pop("type", MISSING)), name, fields)


def contract_of(value: object) -> Contract:
    return _tagged("contract", value, _among(CONTRACTS))


def _model(value: object, registry: Registry) -> Model:
    def leg_type(field: str, name: object) -> type[Leg]:
        return registry.find("leg", field, name)

    fields = table("model", value)
    if "diffusion" in fields:
        fields["diffusion"] = _tagged("model.diffusion", fields["diffusion"], _among(DIFFUSIONS))
    entries = enumerate(items("model.jumps", fields.get("jumps", ()), MOST_LEGS))
    fields["jumps"] = [_tagged(f"model.jumps[{i}]", entry, leg_type) for i, entry in entries]
    return build(Model, "model", fields)


def _plain(value: Any, name: str) -> Any:
    if attrs.has(type(value)):
        fields = {"type": value.type} if hasattr(value, "type") else {}
        for key, item in attrs.asdict(value, recurse=False).items():
            if item is not None:
                fields[key] = _plain(item, key)
        return fields
    if callable(value):
        raise InputError(name, value, "is a Python function, which a job file cannot hold")
    return [_plain(item, name) for item in value] if isinstance(value, tuple) else value
