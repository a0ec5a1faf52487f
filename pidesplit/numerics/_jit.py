"""The one place where compile options are set."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import entrypoints

from pidesplit.numerics._cache import cache_for

F = TypeVar("F", bound=Callable[..., Any])

# Fast maths without the assumption that NaN and infinity never occur: the engine looks for them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}

# numba seeks its own extensions once, and would fail on any package's broken entry points.
with contextlib.suppress(Exception):
    entrypoints.init_all()


def kernel(function: F) -> F:
    """Compile and cache on disk. The cache watches one file, so keep callees in the caller's."""
    compiled = numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)
    compiled._cache = cache_for(function)  # What cache=True does, with a cache that cannot fail.
    return compiled


def inner(function: F) -> F:
    """A kernel's helper. It cannot allocate, and in return its array views cost nothing. Python
    cannot call it, which saves much of its compilation."""
    bare = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return numba.njit(function, _nrt=False, forceinline=True, **bare, **_OPTIONS)
