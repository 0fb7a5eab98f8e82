"""Let one command at a time add to a results sheet."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

OWN_FOLDER = ".ax-priorbo"
_PATIENCE, _POLL = 1.0, 0.005  # seconds


@contextmanager
def locked(sheet: Path) -> Iterator[None]:
    """Wait for the sheet, and hold it. The system frees the lock of a process that is killed."""
    target = sheet.resolve()
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {sheet}: create its folder first.")
    # Not the sheet itself, which is replaced, and which a spreadsheet must be able to save.
    path = target.parent / OWN_FOLDER / f"{target.name}.lock"
    try:
        path.parent.mkdir(exist_ok=True)
        lock = FileLock(path)
        try:
            lock.acquire(_PATIENCE, _POLL)
        except Timeout:
            print(f"Waiting for another command that is adding to {sheet}.", file=sys.stderr)
            lock.acquire()
    except (OSError, NotImplementedError) as error:
        raise ValueError(
            f"Cannot lock {sheet} ({error}). Allow writing in its folder, move it to a local "
            "disk, or leave out --append."
        ) from error
    try:
        yield
    finally:
        lock.release()
