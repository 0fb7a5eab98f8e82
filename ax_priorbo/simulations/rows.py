"""Choose the rows of a table that answer a query, and account for those left out."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from ax_priorbo.simulations.columns import MIN_ROWS, coordinates, find, lookalike, missing, position
from ax_priorbo.simulations.emulators.tails import Knee, knee_of
from ax_priorbo.simulations.outliers import tame_range
from ax_priorbo.simulations.query import Array, Input, Query, settle

Mask = NDArray[np.bool_]

_WILD_FACTOR = 30.0
_SURROUNDINGS, _ENOUGH_NEARBY = 0.25, 200  # of a parameter's range; rows
_NEAREST_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Rows:
    """What an emulator learns from.

    Attributes:
        X: `n x d` coordinates.
        y: `n` values.
        widths: For each input, its number of unordered categories, or 0.
        knee: Beyond which the values are to be softened, if anywhere.
        notes: What the user should know of how the table was used.
    """

    X: Array
    y: Array
    widths: tuple[int, ...]
    knee: Knee | None
    notes: tuple[str, ...]

    @property
    def digest(self) -> str:
        """Equal for equal rows, whatever the study. It ignores a logarithm's last bits."""
        values = np.column_stack([self.X, self.y])
        rounded = np.ascontiguousarray(values, dtype="<f8").view("<u8") >> np.uint64(8)
        form = self.widths, self.knee and self.knee.width > 0
        return hashlib.sha256(repr(form).encode() + rounded.tobytes()).hexdigest()


def extract(table: pd.DataFrame, name: str, query: Query) -> Rows:
    """Return the usable rows."""
    y = np.zeros(len(table))
    for metric, weight in query.terms:
        if (column := find(table, metric)) is None:
            raise ValueError(missing(table, name, metric))
        y = y + weight * coordinates(column, name, Input(metric))
    X, notes = _settings(table, name, query)

    def leave_out(kept: Mask, bad: Mask, reason: str) -> Mask:
        if (dropped := kept & bad).any():
            notes.append(
                f"Simulation {name!r}: left out {dropped.sum()} of {len(table)} rows for {reason}, "
                f"first row {dropped.argmax() + 1}."
            )
        return kept & ~bad

    kept = np.ones(len(table), dtype=bool)
    for spec, x in zip(query.inputs, X.T, strict=True):
        kept = leave_out(kept, ~np.isfinite(x), f"a blank or unfit {spec.name!r}")
    kept = leave_out(kept, ~np.isfinite(y), f"a blank, non-finite or failed {query.label!r}")
    if kept.sum() < MIN_ROWS:
        names = ", ".join(repr(spec.name) for spec in query.inputs)
        raise ValueError(
            f"Simulation {name!r} has {kept.sum() or 'no'} usable rows of {len(table)}. Give it at "
            f"least {MIN_ROWS} rows with a finite value for each of {names} and {query.label!r}."
        )
    for parameter, value in query.held:
        if (column := find(table, parameter)) is not None:
            kept = leave_out(
                kept, ~_at(column, value, kept), f"a {parameter!r} other than {value!r}"
            )
    distinct = np.unique(y[kept])  # so that a marker such as -9999 counts once, however frequent
    most = max(min(len(distinct) // MIN_ROWS, 3), len(distinct) // 100)
    low, high = tame_range(distinct, factor=_WILD_FACTOR, most=most)
    wild = (y < low) | (y > high)
    kept = leave_out(kept, wild, f"a wild {query.label!r}, far outside {low:.4g} to {high:.4g}")
    kept = _nearby(X, query.inputs, kept)
    if not np.ptp(X[kept], axis=0).any():
        raise ValueError(f"Simulation {name!r} has the same setting in every row. Vary it.")
    widths = tuple(0 if spec.ordered else len(spec.categories) for spec in query.inputs)
    return Rows(X[kept], y[kept], widths, knee_of(y[kept], query.sign), tuple(notes))


def _settings(table: pd.DataFrame, name: str, query: Query) -> tuple[Array, list[str]]:
    """Return the coordinates. A parameter that the table lacks is constant, so it has no effect."""
    found = [find(table, spec.name) for spec in query.inputs]
    known = [*found, *(find(table, label) for label, _ in (*query.terms, *query.held))]
    spare = [c for c in table.columns if c not in {k.name for k in known if k is not None}]
    lacking = [
        spec.name for spec, column in zip(query.inputs, found, strict=True) if column is None
    ]
    for parameter in lacking:
        if len(lacking) == len(found) or lookalike(parameter, spare):
            raise ValueError(missing(table, name, parameter))
    X = np.column_stack(
        [
            np.zeros(len(table)) if column is None else coordinates(column, name, spec)
            for spec, column in zip(query.inputs, found, strict=True)
        ]
    )
    notes = [f"{missing(table, name, p)} Until then it is taken not to matter." for p in lacking]
    return settle(torch.from_numpy(X), query.inputs).numpy(), notes


def _at(column: pd.Series, value: object, kept: Mask) -> Mask:
    """Return the rows at a fixed parameter's value; if they are too few, the nearest or all."""
    if column.dtype == np.float64 and isinstance(value, int | float):
        gaps = np.nan_to_num(np.abs(column.to_numpy() - value), nan=np.inf)
        ranked = np.sort(gaps[kept])
        exact = ranked[MIN_ROWS - 1] == 0
        return gaps <= (
            0 if exact else ranked[max(MIN_ROWS, int(_NEAREST_SHARE * len(ranked))) - 1]
        )
    labels = [cell for cell in column.dropna().unique() if position(cell, (str(value),)) == 0]
    matching = column.isin(labels).to_numpy(bool)
    return matching if (matching & kept).sum() >= MIN_ROWS else kept


def _nearby(X: Array, inputs: tuple[Input, ...], kept: Mask) -> Mask:
    """Spend the emulator on the study's surroundings, if most of the table lies elsewhere."""
    low, high = np.array([spec.bounds for spec in inputs]).T
    margin, steady = _SURROUNDINGS * (high - low), np.ptp(X[kept], axis=0) == 0
    near = kept & (steady | (low - margin <= X) & (high + margin >= X)).all(axis=1)
    return near if _ENOUGH_NEARBY <= near.sum() < kept.sum() / 2 else kept
