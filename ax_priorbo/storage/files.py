"""Replace a file so that a failure leaves the old one whole."""

import glob
import os
import shutil
import time
import uuid
from contextlib import suppress
from pathlib import Path

_STALE_SECONDS = 3600


def replace_file(path: Path, text: str) -> None:
    """Write a draft beside the file, and then put it in its place in one step."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: create the folder {path.parent} first.")
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    for left in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 32}.tmp"):
        with suppress(OSError):  # a killed process left it, unless another is writing it now
            if time.time() - left.stat().st_mtime > _STALE_SECONDS:
                left.unlink()
