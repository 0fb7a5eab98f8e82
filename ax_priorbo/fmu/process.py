"""One process that holds an FMU, and is killed if it takes too long."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Signals = dict[str, NDArray[np.float64]]

_TIME_TO_LOAD = 120.0  # seconds, for Python to start and to unpack the FMU
_QUOTED = 400  # bytes of the log


class CrashError(RuntimeError):
    """The FMU's process died."""


def is_whole(signals: Signals, stop_time: float, step: float) -> bool:
    """Whether a run reached its end. An FMU with a fixed step may stop short by part of one."""
    return bool(signals["time"][-1] > stop_time - step * (1 - 1e-6))


class Process:
    """Runs `worker.py` in a temporary folder of its own, which also takes what the FMU writes.

    Attributes:
        runs: How many it has begun.
        is_usable: False once it has died, been killed or reported a fatal error.
    """

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(
            prefix="ax_priorbo-fmu-", ignore_cleanup_errors=True
        )
        folder = self._folder.name
        self._log = Path(folder, "log")
        paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
        with self._log.open("wb") as log:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-u", str(Path(__file__).with_name("worker.py")), folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=folder,
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": paths},
                start_new_session=True,  # so that a solver that the FMU starts can be killed too
            )
        self._lock = threading.Lock()
        self.runs, self.is_usable = 0, True

    def load(self, fmu: bytes) -> None:
        """Have the FMU unpacked."""
        self._ask(fmu, _TIME_TO_LOAD)

    def run(self, arguments: dict[str, Any], limit: float) -> Signals:
        """Return the signals of a run with these arguments of FMPy's `simulate_fmu`."""
        self.runs += 1
        answer = self._ask(arguments, limit)
        if isinstance(answer, dict):
            return {name: np.frombuffer(values) for name, values in answer.items()}
        error, is_fatal = answer
        if is_fatal:
            self.kill()
        raise RuntimeError(f"The FMU reported an error: {error}{self._last_words()}")

    def kill(self) -> None:
        """Cut any run short. Any thread may call this."""
        with self._lock:
            self.is_usable = False
            if self._child.returncode is not None:  # its number may be another's by now
                return
            if sys.platform != "win32":
                with suppress(OSError):
                    os.killpg(self._child.pid, signal.SIGKILL)
            self._child.kill()
            self._child.wait()

    def close(self) -> None:
        """End the process, and remove its folder."""
        self.kill()
        for pipe in (self._child.stdin, self._child.stdout):
            with suppress(OSError):
                assert pipe is not None
                pipe.close()
        self._folder.cleanup()

    def _ask(self, request: Any, limit: float) -> Any:
        assert self._child.stdin is not None
        assert self._child.stdout is not None
        timer = threading.Timer(limit, self.kill)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(request, self._child.stdin)
            self._child.stdin.flush()
            return pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            was_killed = not self.is_usable
        finally:
            timer.cancel()
        self.kill()
        if was_killed:
            raise TimeoutError(
                f"The FMU was stopped after {limit:.3g} s. If it is only slow, raise `time_limit`."
            )
        raise CrashError(
            f"The FMU crashed ({_ending(self._child.returncode)}).{self._last_words()}"
        )

    def _last_words(self) -> str:
        with suppress(OSError), self._log.open("rb") as log:
            log.seek(max(self._log.stat().st_size - _QUOTED, 0))
            if words := log.read().decode(errors="replace").split():
                return f" It wrote: {' '.join(words)}"
        return ""


def _ending(code: int) -> str:
    with suppress(ValueError):
        return signal.Signals(-code).name
    return f"exit code {code}"
