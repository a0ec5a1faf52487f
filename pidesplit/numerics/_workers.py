"""Running a serial kernel on several threads, each over its own range."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

import numpy as np

from pidesplit.numerics._arrays import Array
from pidesplit.numerics._jit import kernel
from pidesplit.numerics._meter import NANOSECONDS_A_UNIT, Meter

# Below this many nodes, handing over takes longer than a thread's share of a sweep.
_FEWEST_NODES = 20_000
_CALL_NANOSECONDS = 3000
# A spin is about 8 ns. A thread spins this long for its partner before it goes to sleep,
_PATIENCE = 40_000
# and a helper this much longer, while the caller enters its own kernel and lets go of the GIL.
_COURTESY = 500
# Places on a helper's board, a cache line apart: the turns posted, and the turns done.
_POSTED, _DONE = 0, 16


class Workers:
    """Kernels release the GIL, so plain threads serve. Numba's own threading layers are not all
    safe under concurrent callers or fork."""

    def __init__(self, threads: int = 1) -> None:
        self._helpers = [_Helper() for _ in range(threads - 1)]
        self.meter = Meter()

    def run(
        self, kernel: Callable[..., None], count: int, cost: float, values: Any, *arguments: Any
    ) -> None:
        """Call `kernel(start, stop, values, *arguments)` on ranges that cover range(count). It
        takes about `cost` nanoseconds for each entry of `values`."""
        # The limits are checked after each time step.
        self.meter.spent += (_CALL_NANOSECONDS + cost * values.size) / NANOSECONDS_A_UNIT
        if not self._helpers or values.size < _FEWEST_NODES:
            kernel(0, count, values, *arguments)
            return
        helpers = self._helpers[: count - 1]
        edges = [count * part // (len(helpers) + 1) for part in range(len(helpers) + 1)]
        for part, helper in enumerate(helpers):
            helper.post(kernel, (edges[part], edges[part + 1], values, *arguments))
        kernel(edges[-1], count, values, *arguments)
        for helper in helpers:
            helper.wait()

    def close(self) -> None:
        for helper in self._helpers:
            helper.post(None, ())


class _Helper:
    """A thread with two queues. Waking a sleeper costs a third of a sweep, so each side first
    spins on a board. The board is only a hint: the queues alone order the work."""

    def __init__(self) -> None:
        self._tasks: SimpleQueue[Any] = SimpleQueue()
        self._errors: SimpleQueue[Exception | None] = SimpleQueue()
        self._board = np.zeros(32)
        self._turn = 0
        threading.Thread(target=self._serve, daemon=True).start()

    def post(self, function: Callable[..., None] | None, arguments: tuple[Any, ...]) -> None:
        self._tasks.put((function, arguments))
        self._board[_POSTED] = self._turn = self._turn + 1

    def wait(self) -> None:
        _spin(self._board, _POSTED, self._turn, _DONE, self._turn, 0)
        if error := self._errors.get():
            raise error

    def _serve(self) -> None:
        turn = 0
        while (task := self._tasks.get())[0] is not None:
            try:
                task[0](*task[1])
                self._errors.put(None)
            except Exception as error:
                self._errors.put(error)
            turn += 1
            _spin(self._board, _DONE, turn, _POSTED, turn + 1, _COURTESY)


@kernel
def _spin(board: Array, mine: int, told: int, theirs: int, awaited: int, extra: int) -> None:
    """Write `told`, then spin without the GIL until the partner has written `awaited`."""
    board[mine] = told
    left = _PATIENCE
    while left > 0:
        # A slow store: it makes the compiler read the board again, and spares a shared core.
        board[mine + 8] = math.sqrt(board[mine + 8] + 2)
        left = min(left - 1, extra) if board[theirs] >= awaited else left - 1
