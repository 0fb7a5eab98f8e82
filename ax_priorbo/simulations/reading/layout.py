"""Find the header and the body among the rows of a text file or a sheet."""

import statistics
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ax_priorbo.simulations.reading.cleaning import as_number

Row = tuple[int, tuple[str, ...]]
"""A line's number and its cells."""

SAMPLE_ROWS = 200


def framed(rows: Sequence[Row], path: Path) -> pd.DataFrame:
    """Return the cells below the header, as text. Titles and comments are passed over."""
    place = _header_place(rows[:SAMPLE_ROWS], path)
    first, *others = rows[place][1]
    header = [first.lstrip("# "), *others][: _extent(rows[place][1])]
    width = len(header)
    body = [row for row in rows[place + 1 :] if not _is_remark(row[1], width)]
    for line, cells in body:
        if len(cells) != width and (len(cells) < width or any(cells[width:])):
            raise ValueError(
                f"{path}, line {line} has {len(cells)} cells, but the header has {width}. Mend or "
                "remove the line, and quote any cell that contains the delimiter."
            )
    # Joined files repeat the header.
    table = [cells[:width] for _, cells in body if cells != rows[place][1]]
    frame = pd.DataFrame(table, columns=header, dtype=object)
    frame.attrs["header in line"] = rows[place][0]
    return frame


def _header_place(rows: Sequence[Row], path: Path) -> int:
    """Return the place of the first row that is as wide as the data."""
    wide = [i for i, (_, cells) in enumerate(rows) if sum(map(bool, cells)) > 1]
    plain = [i for i in wide if not rows[i][1][0].startswith("#")]
    if not plain:
        raise ValueError(
            f"{path} holds no table. It needs a header that names the parameters and the metric, "
            "with commas, semicolons or tabs between the columns."
        )
    usual = max(statistics.multimode(_extent(rows[i][1]) for i in plain))
    place = next(i for i in plain if _extent(rows[i][1]) >= usual)
    if not _has_number(rows[place][1]):
        return place
    # NumPy and others write the header as a comment.
    if place - 1 in wide and _extent(rows[place - 1][1]) >= usual:
        return place - 1
    if all(as_number(cell) is not None for cell in rows[place][1]):
        raise ValueError(
            f"{path} has no header: line {rows[place][0]} holds only numbers. Add a line above "
            "it that names the parameters and the metric."
        )
    return place


def _extent(cells: tuple[str, ...]) -> int:
    return max(i for i, cell in enumerate(cells) if cell) + 1


def _has_number(cells: tuple[str, ...]) -> bool:
    return any(cell and as_number(cell.replace(",", ".")) is not None for cell in cells)


def _is_remark(cells: tuple[str, ...], width: int) -> bool:
    return cells[0].startswith("#") and (len(cells) != width or not any(cells[1:]))
