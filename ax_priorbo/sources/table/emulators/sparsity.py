"""Whether a table has the rows to show where its own optimum lies."""

import math

import numpy as np
from scipy.spatial import KDTree

from ax_priorbo.arrays import Array
from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.table.emulators.base import TablePredictor
from ax_priorbo.sources.table.rows import Rows

# Of `blur`. It is met where the error is a quarter of the best rows' range, and rows are 0.4 of a
# parameter's range apart: the emulator then guesses, across gaps that could hold a whole valley.
TOO_BLURRED = 0.1

_BEST_SHARE, _FEWEST_BEST = 0.15, 8
_CLOSEST_SHARE, _MOST_ASKED = 0.1, 1000


def blur(rows: Rows, emulator: TablePredictor, query: Query) -> float:
    """Return the held-out error over the range of the best rows, times the gap between rows.

    The R² measures the error against all rows, so telling good from terrible is enough for it. But
    an error alone is no sign of sparsity: where rows lie close, it is noise or a cliff's edge.
    """
    values = rows.y if emulator.knee is None else emulator.knee.softened(rows.y)
    losses = np.sort(-query.sign * values)
    best = losses[: max(int(_BEST_SHARE * len(losses)), _FEWEST_BEST)]
    if not (width := np.ptp(best)):  # a plateau is its own optimum
        return 0.0
    return float(emulator.error / width * _gap(rows.X, query.inputs))


def _gap(X: Array, inputs: tuple[Input, ...]) -> float:
    """Return the distance between neighbours where the rows are dense, with each range as 1.

    That need not be at the objective's best rows, since a limit may have ruled those out.
    """
    X = np.unique(X, axis=0)
    spans, is_number = np.ptp(X, axis=0), [not spec.categories for spec in inputs]
    is_whole_grid = (X.round() == X).all() and len(X) >= math.prod(spans + 1)
    if is_whole_grid or not spans[is_number].any():  # no setting lies between the rows
        return 0.0
    unit = X / np.where(spans > 0, spans, 1) * is_number
    asked = unit[:: math.ceil(len(unit) / _MOST_ASKED)]
    return float(np.quantile(KDTree(unit).query(asked, 2)[0][:, 1], _CLOSEST_SHARE))
