"""A process for each core, any of which can die without harm to the others."""

import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from typing import Any

from loky import ProcessPoolExecutor, cpu_count

# loky restarts a process that outgrows its size after its first call, and a simulator's imports
# alone can do that. Our first call is a tiny one, so the process would restart without end.
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}


class Workers:
    """Threads that share one queue, and each hand one call at a time to a process of their own.

    When a process of an ordinary pool dies, all its calls fail, started or not. So each process
    here is a pool by itself. Unlike the standard library's, loky's can run a notebook's function.
    """

    def __init__(self, most: int | None = None) -> None:
        count = min(cpu_count(), most or cpu_count())
        self._threads = ThreadPoolExecutor(count, thread_name_prefix="ax_priorbo")
        self._processes: dict[int, ProcessPoolExecutor] = {}  # by thread
        self._lock = threading.Lock()
        self._is_closed = False

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        """Queue a call. It is made at most once."""
        return self._threads.submit(self._run, call)

    def close(self, *, wait: bool) -> None:
        """End the processes: after all calls, or at once. Ctrl-C cuts the wait short."""
        is_idle = False
        try:
            self._threads.shutdown(wait=wait, cancel_futures=not wait)
            is_idle = wait
        finally:
            with self._lock:
                self._is_closed = True
                while self._processes:
                    self._processes.popitem()[1].shutdown(kill_workers=not is_idle)

    def _run(self, call: Callable[[], Any]) -> Any:
        try:
            self._send(int).result()  # a process that died earlier must not cost this call
        except BrokenExecutor:
            with self._lock:
                if (dead := self._processes.pop(threading.get_ident(), None)) is not None:
                    dead.shutdown()
        return self._send(call).result()

    def _send(self, call: Callable[[], Any]) -> Future[Any]:
        with self._lock:
            if self._is_closed:
                raise CancelledError
            if (thread := threading.get_ident()) not in self._processes:
                self._processes[thread] = ProcessPoolExecutor(max_workers=1, env=_NO_RESTARTS)
            return self._processes[thread].submit(call)
