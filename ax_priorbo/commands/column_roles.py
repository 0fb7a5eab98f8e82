"""Guess which columns of a simulation table are parameters, and which are results."""

import re
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ax_priorbo.arrays import Array
from ax_priorbo.reading.cleaning import as_number
from ax_priorbo.reading.names import matches, split_unit, unguarded

_MOST_LABELS, _MOST_ROWS, _MOST_TERMS, _EXPLAINED = 12, 2000, 150, 0.5
_COUNTER = re.compile(
    r"(?i)\W*(|unnamed.*|no|nr|number|name|index|row|seed|(run|case|trial|eval|sample)?[ _]?id"
    r"|(run|case|trial|sample|iteration|design point)([ _]?(no|nr|number|index))?)\W*"
)
_MARKED_PARAMETER = re.compile(r"(?i)(param(eter)?s?|inputs?|config)[_./:]")


class Roles(NamedTuple):
    """Columns, by their names in the table."""

    parameters: list[str]
    results: list[str]


def numbers_of(column: pd.Series) -> pd.Series | None:
    """Return a column's finite numbers, with NaN for the rest; None if it is mostly text."""
    values = column if column.dtype == float else column.astype(object).map(as_number)
    values = values.astype(float).where(np.isfinite)
    return values if 2 * values.count() > column.count() else None


def plain_name(column: str, table: pd.DataFrame) -> str:
    """Return the shortest name by which the column is found: `gain` for `P1 - gain [1/s]`."""
    stem = split_unit(unguarded(column))[0]
    starts = [0, *(separator.end() for separator in re.finditer(r" - |[_./:]", stem))]
    names = (stem[start:] for start in reversed(starts))
    return next((n for n in names if n and matches(n, table.columns) == [column]), column)


def roles_of(table: pd.DataFrame, objective: str | None = None) -> Roles:
    """Take the columns as parameters up to the first that follows from them, or the `objective`."""
    numeric = {name: values for name in table if (values := numbers_of(table[name])) is not None}
    varied = [
        name
        for name in table
        if numeric.get(name, table[name]).nunique() > 1
        and (name in numeric or table[name].nunique() <= min(_MOST_LABELS, len(table) // 2))
        and (name == objective or not _COUNTER.fullmatch(name))
    ]
    if len(varied) > 2 and varied[0] in numeric and numeric[varied[0]].diff()[1:].eq(1).all():
        varied = varied[1:]  # it numbers the rows
    parameters = [name for name in varied if _MARKED_PARAMETER.match(name) and name != objective]
    if not parameters and varied[:1] == [objective]:
        parameters = varied[1:]
    if not parameters:
        last = next((name for name in reversed(varied) if name in numeric), None)
        sample = table.assign(**numeric).sample(min(len(table), _MOST_ROWS), random_state=0)
        for name in varied:
            if name in (objective, last) or (
                name in numeric and _follows(sample, name, parameters)
            ):
                break
            parameters.append(name)
    return Roles(parameters, [n for n in varied if n in numeric and n not in parameters])


def _follows(table: pd.DataFrame, name: str, earlier: list[str]) -> bool:
    """Whether a polynomial in the earlier columns predicts this one. A design's are independent."""
    rows = table[[*earlier, name]].dropna()
    if not earlier or rows[name].nunique() < 2:
        return False
    # Ranks are proof against crashes and logarithmic sweeps.
    X = pd.get_dummies(rows[earlier], dtype=float).rank(pct=True).to_numpy() - 0.5
    products = [a * b for a, b in combinations(X.T, 2)]
    y, linear = rows[name].rank().to_numpy(), [np.ones(len(X)), *X.T]
    bases = linear, [*linear, *X.T**2], [*linear, *X.T**2, *X.T**3, *products]
    fitting = [basis for basis in bases if len(basis) <= min(len(y) / 2, _MOST_TERMS)]
    return any(_left_out_r2(np.column_stack(basis), y) > _EXPLAINED for basis in fitting)


def _left_out_r2(features: Array, y: Array) -> float:
    inverse = np.linalg.pinv(features)
    leverage = np.einsum("ij,ji->i", features, inverse)
    misses = (y - features @ (inverse @ y)) / np.maximum(1 - leverage, 1e-6)
    return float(1 - np.mean(misses**2) / y.var())
