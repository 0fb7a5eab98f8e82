"""Bring a table into one form: stripped names, no blank rows, columns of numbers or of text."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow

# What programs write for a number they could not compute. In a text column these are categories.
_NO_NUMBER = {"", "nan", "na", "n/a", "n.a.", "#n/a", "null"}


def clean(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return a clean copy, in which each column holds floats or strings."""
    columns: dict[str, pd.Series] = {}
    for label, column in with_named_index(table).reset_index(drop=True).items():
        if not (title := str(label).strip()):
            continue
        if title in columns:
            raise ValueError(
                f"Simulation {name!r} has two columns named {title!r}. Rename or remove one."
            )
        columns[title] = numbers_or_text(column)
    return pd.DataFrame(columns).dropna(how="all").reset_index(drop=True)


def with_named_index(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with each named level of its index as a column."""
    levels = [name for name in table.index.names if name is not None and name not in table.columns]
    return table.reset_index(levels) if levels else table


def as_number(cell: object) -> float | None:
    """Return the cell's number, NaN if it marks a missing one, or None if it is other text."""
    text = str(cell).replace("\N{MINUS SIGN}", "-")
    if text.casefold() in _NO_NUMBER:
        return math.nan
    try:
        # Python would read the label "1_2" as twelve.
        return None if "_" in text else float(text)
    except ValueError:
        return None


def numbers_or_cells(cells: Sequence[str]) -> pd.Series:
    """Return a column of text as floats if all of it plainly is numbers, or else as it is."""
    with suppress(ValueError):
        float(cells[0] if cells else "")  # Arrow is quick with numbers, but slow to refuse text
        values = pyarrow.array(cells, pyarrow.string()).cast(pyarrow.float64()).to_numpy().copy()
        if not np.isnan(values).all():
            return pd.Series(values)
    return pd.Series(cells, dtype=object)


def numbers_or_text(column: pd.Series) -> pd.Series:
    """Return a column as floats, with NaN for its blanks, or else as strings."""
    if column.dtype.kind in "iuf":
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan))
    text = [*map(str.strip, map(str, column.astype(object).where(column.notna(), "").tolist()))]
    if (quick := numbers_or_cells([cell or "nan" for cell in text])).dtype == np.float64:
        return quick
    numbers = [*map({cell: as_number(cell) for cell in set(text)}.get, text)]
    if None in numbers or (any(text) and np.isnan(np.array(numbers)).all()):
        return pd.Series([cell or None for cell in text], dtype="string")
    return pd.Series(numbers, dtype=np.float64)
