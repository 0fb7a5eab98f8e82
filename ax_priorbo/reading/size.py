"""How large a table may be. Beyond this, reading or saving it could exhaust the memory."""

from collections import Counter
from pathlib import Path
from typing import IO

import numpy as np

MOST_ROWS, MOST_CELLS, MOST_BYTES = 2_000_000, 50_000_000, 500_000_000

CHUNK = 2**18
REMEDY = "Pass a random sample of the rows, and only the columns needed; an emulator needs no more."


def check_bytes(count: int, path: Path, *, whole: bool = True) -> None:
    """Refuse a file of so many bytes, if that is too many."""
    if count > MOST_BYTES:
        raise ValueError(
            f"{path} holds {'' if whole else 'over '}{count / 1e6:,.0f} MB, but the limit is "
            f"{MOST_BYTES / 1e6:.0f} MB. {REMEDY}"
        )


def check_shape(rows: int, columns: int, what: str) -> None:
    """Refuse a table of this shape, if it is too large."""
    check_counts(rows, rows * columns, what)


def check_counts(rows: int, cells: int, what: str, *, whole: bool = True) -> None:
    """Refuse so many rows or cells. Unless they are the `whole` count, there are more still."""
    for count, most, unit in ((rows, MOST_ROWS, "rows"), (cells, MOST_CELLS, "cells")):
        if count > most:
            raise ValueError(
                f"{what} has {'' if whole else 'over '}{count:,} {unit}, but the limit is "
                f"{most:,}. {REMEDY}"
            )


def check_text(stream: IO[bytes], path: Path, *, is_json: bool = False) -> None:
    """Refuse a text that is too large. Its lines and cells are counted, and none of it is kept."""
    size, counts = 0, Counter[str]()
    chunk = stream.read(CHUNK)
    while chunk:
        size += len(chunk)
        counts.update(_separators(chunk))
        chunk = stream.read(CHUNK)
        lines = max(counts["\n"], counts["\r"])
        delimiters = max(counts[delimiter] for delimiter in ",;\t|")
        cells = delimiters + lines if 2 * delimiters >= lines else counts["words"]
        if is_json:  # it may have a line for each cell, and has a comma after each
            rows, cells = counts["records"], counts[","]
        else:
            rows = lines - 1
            cells -= cells // max(lines, 1) if lines > 1 else 0  # the header's
        check_bytes(size, path, whole=not chunk)
        check_counts(rows, cells, str(path), whole=not chunk)


def _separators(chunk: bytes) -> dict[str, int]:
    codes = np.frombuffer(chunk.replace(b"\0", b""), dtype=np.uint8)  # as in UTF-16

    def count(mark: str) -> int:
        return int(np.count_nonzero(codes == ord(mark))) if ord(mark) in chunk else 0

    counts = {mark: count(mark) for mark in "\n\r,;\t|"}
    if b" " in chunk:
        is_word = codes > ord(" ")
        counts["words"] = int(np.count_nonzero(is_word[1:] > is_word[:-1]))
    if b"{" in chunk:
        counts["records"] = chunk.count(b"\n{") + chunk.count(b"},{") + chunk.count(b"}, {")
    return counts
