"""One measurement of a comparison, and the price that it is measured from."""

from __future__ import annotations

import attrs

from pidesplit._solver import Grid


@attrs.frozen(kw_only=True)
class Row:
    """One method on one grid.

    Attributes:
        error: the distance from the reference.
        order: log2 of the last error over this one, so negative if the error grew. When one axis
            is refined it comes from the changes in price, which leave out the other axes' error.
        seconds, memory: the best warm time, and the peak bytes that Python saw allocated.
        status: "ok", "refused", "failed", "diverged", or "stalled" at a wrong price.

    `method`, `grid` and `price` say what was solved, and `note` has any reason or warning.

    Example:
        >>> ps.compare.compare(job, levels=2).rows[0].status
        'ok'
    """

    method: str
    grid: Grid
    price: float | None = None
    error: float | None = None
    order: float | None = None
    seconds: float | None = None
    memory: int | None = None
    status: str = "ok"
    note: str = ""


@attrs.frozen(kw_only=True)
class Reference:
    """The price that errors are measured from. `kind` is "fourier", "finer solve" or "given".

    Its `uncertainty` is absolute.

    Example:
        >>> ps.compare.compare(job, levels=2).reference.kind
        'fourier'
    """

    kind: str
    price: float
    uncertainty: float
