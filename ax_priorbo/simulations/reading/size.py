"""How large a table may be. Beyond this, reading or saving it could exhaust the memory."""

from pathlib import Path

MOST_ROWS, MOST_CELLS, MOST_BYTES = 2_000_000, 50_000_000, 500_000_000

_REMEDY = (
    "Pass a random sample of the rows, and only the columns needed; an emulator needs no more."
)


def check_bytes(count: int, path: Path) -> None:
    """Refuse a file of so many bytes, if that is too many."""
    if count > MOST_BYTES:
        raise ValueError(
            f"{path} holds {count / 1e6:,.0f} MB, but the limit is {MOST_BYTES / 1e6:.0f} MB. "
            + _REMEDY
        )


def check_shape(rows: int, columns: int, what: str) -> None:
    """Refuse a table of this shape, if it is too large."""
    for count, most, unit in ((rows, MOST_ROWS, "rows"), (rows * columns, MOST_CELLS, "cells")):
        if count > most:
            raise ValueError(f"{what} has {count:,} {unit}, but the limit is {most:,}. {_REMEDY}")
