"""The program that loads an FMU's native code, and runs it once for each request.

It is started by its path and imports nothing of ax_priorbo, which would take seconds. Pickles come
on standard input: the FMU's bytes, and then the arguments of each run. Each gets an answer.
"""

import io
import os
import pickle
import queue
import shutil
import signal
import sys
import threading
from pathlib import Path
from typing import IO, Any

_FMI_ERROR = 3  # the worst status after which the standard lets the library be used again


def main(folder: Path) -> None:
    """Answer each request with its signals, or with an error and whether this process is spoilt."""
    # The FMU may print, or read, so the standard streams cannot remain the pipes.
    pipe, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    import fmpy  # before the thread, since unpickling imports too

    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    listener = threading.Thread(target=_listen, args=(pipe, requests, folder), daemon=True)
    listener.start()
    unpacked = str(fmpy.extract(io.BytesIO(requests.get()), folder / "fmu"))
    description = fmpy.read_model_description(unpacked, validate=False)
    answer: Any = None
    while True:
        try:
            pickle.dump(answer, answers)
            answers.flush()
        except OSError:  # the study's process is gone, and the listener is tidying up
            listener.join()
        arguments = requests.get()
        os.ftruncate(2, 0)  # the log is of one run
        os.lseek(2, 0, os.SEEK_SET)
        answer = _run(unpacked, description, arguments)


def _run(unpacked: str, description: Any, arguments: dict[str, Any]) -> Any:
    from fmpy import instantiate_fmu, simulate_fmu

    instance = None
    try:
        # A new instance each time: many FMUs keep some state through a reset, or crash in it.
        instance = instantiate_fmu(unpacked, description)
        table = simulate_fmu(
            unpacked,
            model_description=description,
            fmu_instance=instance,
            record_events=False,  # even samples, so that a mean of them is one over time
            **arguments,
        )
        answer: Any = {name: table[name].astype(float).tobytes() for name in table.dtype.names}
    except Exception as error:
        answer = str(error), instance is None or getattr(error, "status", 0) > _FMI_ERROR
        if answer[1]:
            return answer
    assert instance is not None
    instance.freeInstance()
    return answer


def _listen(pipe: IO[bytes], requests: queue.SimpleQueue[Any], folder: Path) -> None:
    """If the study's process is killed, the pipe ends. Then tidy up, even while the FMU hangs."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        if sys.platform != "win32":
            os.killpg(os.getpid(), signal.SIGKILL)  # with any solver that the FMU has started
        os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
