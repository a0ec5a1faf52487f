"""Running a serial kernel on several threads, each over its own range."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

# Below this many nodes, waking a thread takes longer than its share of a sweep.
_FEWEST_NODES = 20_000


class Workers:
    """Kernels release the GIL, so plain threads serve. Numba's own threading layers are not all
    safe under concurrent callers or fork."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def run(self, kernel: Callable[..., None], count: int, values: Any, *arguments: Any) -> None:
        """Call `kernel(start, stop, values, *arguments)` on ranges that cover range(count)."""
        if self._pool is None or values.size < _FEWEST_NODES:
            kernel(0, count, values, *arguments)
            return
        parts = min(self._threads, count)
        edges = [count * part // parts for part in range(parts + 1)]
        others = [
            self._pool.submit(kernel, edges[part], edges[part + 1], values, *arguments)
            for part in range(parts - 1)
        ]
        kernel(edges[-2], count, values, *arguments)
        for other in others:
            other.result()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
