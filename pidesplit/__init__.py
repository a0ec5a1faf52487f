"""An operator-splitting engine for option-pricing PIDEs, with jump steps as plugins."""

import importlib
from types import ModuleType

from pidesplit._inputs.errors import AccuracyWarning, InputError, PluginError, SolverError
from pidesplit._result import ExerciseRegion, Quote, Result, ScheduleEntry, Solution
from pidesplit._solver import Grid, Solver
from pidesplit.contracts import Barrier, Cash, Contract, Custom, Digital, Vanilla
from pidesplit.engine import price
from pidesplit.hooks import JumpOperator, JumpStep, Offer, Refusal, hookimpl
from pidesplit.jobs import Job
from pidesplit.model import (
    CGMY,
    BlackScholes,
    CashDividend,
    ExponentialMixture,
    Heston,
    Kou,
    Leg,
    Leverage,
    Market,
    Merton,
    Model,
    Parameter,
    StochasticSkew,
    TemperedStable,
    TermStructure,
    VarianceGamma,
    parameter,
)
from pidesplit.registry import Registry

__version__ = "0.1.0"

__all__ = [
    "CGMY",
    "AccuracyWarning",
    "Barrier",
    "BlackScholes",
    "Cash",
    "CashDividend",
    "Contract",
    "Custom",
    "Digital",
    "ExerciseRegion",
    "ExponentialMixture",
    "Grid",
    "Heston",
    "InputError",
    "Job",
    "JumpOperator",
    "JumpStep",
    "Kou",
    "Leg",
    "Leverage",
    "Market",
    "Merton",
    "Model",
    "Offer",
    "Parameter",
    "PluginError",
    "Quote",
    "Refusal",
    "Registry",
    "Result",
    "ScheduleEntry",
    "Solution",
    "Solver",
    "SolverError",
    "StochasticSkew",
    "TemperedStable",
    "TermStructure",
    "Vanilla",
    "VarianceGamma",
    "hookimpl",
    "parameter",
    "price",
]


def __getattr__(name: str) -> ModuleType:
    """The larger modules load on first use."""
    if name in ("book", "compare", "numerics", "reference", "testing"):
        return importlib.import_module(f"pidesplit.{name}")
    raise AttributeError(f"module 'pidesplit' has no attribute {name!r}")
