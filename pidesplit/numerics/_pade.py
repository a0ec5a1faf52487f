"""Pade forms of the exponential, each as one linear solve."""

from __future__ import annotations

import math

# form: (keep, scale, c). A conjugate pair of poles is twice the real part of one.
_TERMS: dict[tuple[int, int], tuple[float, complex, complex]] = {
    (1, 1): (-1.0, 2.0, 0.5),
    (1, 2): (0.0, complex(1, -2 * math.sqrt(2)), complex(2, math.sqrt(2)) / 6),
    (2, 2): (1.0, complex(0, -4 * math.sqrt(3)), complex(3, math.sqrt(3)) / 12),
}


def pade_terms(form: tuple[int, int]) -> tuple[float, complex, complex]:
    """(keep, scale, c) with exp(A) u = keep u + Re(scale (I - c A)^-1 u), for real A and u.

    The `form` is (1, 1), (1, 2) or (2, 2), of global order 2, 3 and 4. All are A-stable, and (1, 2)
    is L-stable. For (1, 1) the numbers are real.

    Example:
        >>> ps.numerics.pade_terms(form=(1, 1))
        (-1.0, 2.0, 0.5)
    """
    return _TERMS[form]
