"""Run an FMU on several processes, and replace those that hang or crash."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from ax_priorbo.fmu.process import CrashError, Process, Signals, is_whole

Request = Callable[[], dict[str, Any]]
"""Makes the arguments of a run. If it raises, that run fails."""

_MOST_RUNS = 500  # of one process, since FMUs leak memory and handles
_SHORTEST, _LONGEST, _PATIENCE = 2.0, 60.0, 10


class Processes:
    """Up to `count` processes, which start when they are needed and last until `close`.

    Args:
        fmu: The file's bytes.
        count: The most that run at once.
        time_limit: The seconds that a run may take. By default it follows the slowest run so far,
            so that a fast FMU which hangs at many settings does not take hours.
    """

    def __init__(self, fmu: bytes, count: int, time_limit: float | None) -> None:
        self._fmu, self._count, self._time_limit = fmu, count, time_limit
        self._slowest = 0.0
        self._all: set[Process] = set()
        self._idle: list[Process] = []
        self._lock = threading.Lock()
        self._is_stopping = False

    @property
    def time_limit(self) -> float:
        """The seconds that the next run may take."""
        usual = min(max(_PATIENCE * self._slowest, _SHORTEST), _LONGEST)
        return self._time_limit or (usual if self._slowest else _LONGEST)

    @contextmanager
    def running(self, requests: Sequence[Request]) -> Iterator[list[Future[Signals]]]:
        """Start a batch. An exception in the block, such as Ctrl-C, ends it at once."""
        threads = ThreadPoolExecutor(self._count, thread_name_prefix="ax_priorbo")
        self._is_stopping = False
        try:
            yield [threads.submit(self._run, request) for request in requests]
        except BaseException:
            threads.shutdown(wait=False, cancel_futures=True)
            with self._lock:
                self._is_stopping = True
                for process in self._all:
                    process.kill()
            raise
        finally:
            threads.shutdown()

    def close(self) -> None:
        """End the processes, and remove their folders. A later batch starts new ones."""
        self._idle.clear()
        while self._all:
            self._all.pop().close()

    def _run(self, request: Request) -> Signals:
        arguments = request()
        with self._lock:
            used = self._idle.pop() if self._idle else None
        if used is not None and used.is_usable:
            # The crash may be due to what earlier runs left behind, and not to this setting.
            with suppress(CrashError):
                return self._run_on(used, arguments)
        with self._lock:
            if self._is_stopping:
                raise CancelledError
            self._all.add(new := Process())
        return self._run_on(new, arguments)

    def _run_on(self, process: Process, arguments: dict[str, Any]) -> Signals:
        try:
            if not process.runs:
                process.load(self._fmu)
            began = time.perf_counter()
            signals = process.run(arguments, self.time_limit)
            if is_whole(signals, arguments["stop_time"], arguments["output_interval"]):
                self._slowest = max(self._slowest, time.perf_counter() - began)
            return signals
        finally:
            with self._lock:
                if process.is_usable and process.runs < _MOST_RUNS:
                    self._idle.append(process)
                else:
                    self._all.discard(process)
                    process.close()
