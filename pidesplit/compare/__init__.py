"""A laboratory for solvers: convergence, work against precision, and stability."""

from pidesplit.compare._comparison import Comparison
from pidesplit.compare._rows import Reference, Row
from pidesplit.compare._stability import Stability, plot_stability, stability
from pidesplit.compare._study import compare

__all__ = [
    "Comparison",
    "Reference",
    "Row",
    "Stability",
    "compare",
    "plot_stability",
    "stability",
]
