"""Payoffs, exercise and barriers. Import these from `pidesplit`."""

from pidesplit.contracts._barrier import Barrier
from pidesplit.contracts._contract import Cash, Contract, Custom, Digital, Vanilla

__all__ = ["Barrier", "Cash", "Contract", "Custom", "Digital", "Vanilla"]
