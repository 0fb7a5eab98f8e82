"""Choose the rows of a table that answer a query, and account for those left out."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from scipy.spatial import KDTree

from ax_priorbo.arrays import Array, Mask
from ax_priorbo.sources.outliers import tame_range, worst_ordinary
from ax_priorbo.sources.query import Input, Query, settle
from ax_priorbo.sources.table.columns import (
    MIN_ROWS,
    coordinates,
    find,
    lacking,
    lookalike,
    missing,
    position,
)
from ax_priorbo.sources.table.context import within_context
from ax_priorbo.sources.tails import CRASH_WIDTHS, Knee, cliff_at_limit, cliff_of, knee_of

_SURROUNDINGS, _ENOUGH_NEARBY = 0.25, 200  # of a parameter's range; rows
_NEAREST_SHARE = 0.2
_NEIGHBOURS, _BEYOND_CHANCE = 6, 3.0  # the last in standard errors


@dataclass(frozen=True, eq=False)
class Rows:
    """What an emulator learns from.

    Attributes:
        X: `n x d` coordinates.
        y: `n` values.
        widths: For each input, its number of unordered categories, or 0.
        knee: Beyond which the values are to be softened, if anywhere.
        cliff: Likewise, and in its place, if the table has a cliff.
        crashed: The `c x d` coordinates of the rows that show where the simulation fails.
        notes: What the user should know of how the table was used.
    """

    X: Array
    y: Array
    widths: tuple[int, ...]
    knee: Knee | None
    cliff: Knee | None
    crashed: Array
    notes: tuple[str, ...]

    @property
    def plain_digest(self) -> str:
        """Equal for equal rows, whatever the study. It ignores a logarithm's last bits."""
        values = np.column_stack([self.X, self.y])
        rounded = np.ascontiguousarray(values, dtype="<f8").view("<u8") >> np.uint64(8)
        form = self.widths, self.knee and self.knee.width > 0
        return hashlib.sha256(repr(form).encode() + rounded.tobytes()).hexdigest()

    @property
    def digest(self) -> str:
        """`plain_digest`, with what is known of any cliff."""
        if self.cliff is None:
            return self.plain_digest
        cliff = "{:.6g} {:.6g} {}".format(*self.cliff[:2], len(self.crashed))
        return hashlib.sha256(f"{self.plain_digest} {cliff}".encode()).hexdigest()

    def with_crashes(self) -> tuple[Array, Array]:
        """Return `X` and `y` with the crashed rows, which count as far over the cliff."""
        if self.cliff is None:
            return self.X, self.y
        at, width, _ = self.cliff
        value = at + width * max(float(((self.y - at) / width).max()), CRASH_WIDTHS)
        return np.vstack([self.X, self.crashed]), np.append(self.y, [value] * len(self.crashed))


def extract(table: pd.DataFrame, name: str, query: Query) -> Rows:
    """Return the usable rows."""
    y = np.zeros(len(table))
    for metric, weight in query.terms:
        if (column := find(table, metric)) is None:
            wanted = [*(term for term, _ in query.terms), *(spec.name for spec in query.inputs)]
            raise ValueError(missing(table, name, *lacking(table, wanted)))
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
    placed, kept = (
        kept,
        leave_out(kept, ~np.isfinite(y), f"a blank, non-finite or failed {query.label!r}"),
    )
    if kept.sum() < MIN_ROWS:
        names = ", ".join(repr(spec.name) for spec in query.inputs)
        raise ValueError(
            f"Simulation {name!r} has {kept.sum() or 'no'} usable rows of {len(table)}. Give it at "
            f"least {MIN_ROWS} rows with a finite value for each of {names} and {query.label!r}."
        )
    for parameter, value in query.held:
        if (column := find(table, parameter)) is not None:
            placed = placed & (there := _at(column, value, kept))
            kept = leave_out(kept, ~there, f"a {parameter!r} other than {value!r}")
    distinct = np.unique(y[kept])  # so that a marker such as -9999 counts once, however frequent
    most = max(min(len(distinct) // MIN_ROWS, 3), len(distinct) // 100)
    low, high = tame_range(distinct, most)
    if query.sign and query.bound is None:
        edge = -query.sign * worst_ordinary(-query.sign * y[kept])
        if (kept & (query.sign * (y - edge) >= 0)).sum() >= MIN_ROWS:
            low, high = (max(low, edge), high) if query.sign > 0 else (low, min(high, edge))
    far = (y < low) | (y > high)
    kept = leave_out(kept, far, f"a wild {query.label!r}, far outside {low:.4g} to {high:.4g}")
    crashed = crashed_rows(X, placed & ~kept, kept) if query.sign else np.zeros_like(kept)
    near = _nearby(X, query.inputs, kept)
    kept, crashed = kept & near, crashed & near
    if not (varied := np.ptp(X[kept], axis=0) > 0).any():
        raise ValueError(f"Simulation {name!r} has the same setting in every row. Vary it.")
    knee = cliff = None
    if query.bound is not None:
        cliff = cliff_at_limit(y[kept], query.sign, query.bound, crashes=bool(crashed.any()))
    elif query.sign:
        knee = knee_of(y[kept], query.sign)
        cliff = cliff_of(y[kept], query.sign, int(varied.sum()), crashes=bool(crashed.any()))
        contexts = varied & [spec.is_context for spec in query.inputs]
        if cliff is None and contexts.any():
            levelled = within_context(y[kept], X[kept][:, contexts], query.sign)
            cliff = cliff_of(levelled, query.sign, int(varied.sum()), crashes=False)
    if cliff is not None and crashed.any():
        notes.append(
            f"Simulation {name!r}: {crashed.sum()} of the rows left out lie together, so "
            f"{query.label!r} is taken to be very bad there."
        )
    widths = tuple(0 if spec.ordered else len(spec.categories) for spec in query.inputs)
    return Rows(X[kept], y[kept], widths, knee, cliff, X[crashed], tuple(notes))


def crashed_rows(X: Array, failed: Mask, ran: Mask) -> Mask:
    """Return the failed rows that lie among other such rows. Scattered ones are mishaps."""
    crashed, both = np.zeros_like(failed), failed | ran
    if failed.sum() < _NEIGHBOURS / 2:
        return crashed
    unit = X / np.where(np.ptp(X[both], axis=0) > 0, np.ptp(X[both], axis=0), 1)
    neighbours = KDTree(unit[both]).query(unit[failed], _NEIGHBOURS + 1, eps=0.5)[1][:, 1:]
    shares, chance = failed[both][neighbours].mean(axis=1), failed.sum() / both.sum()
    error = np.sqrt(2 * chance * (1 - chance) / neighbours.size)  # most pairs are counted twice
    crashed[failed] = (shares >= 1 / 3) & (shares.mean() > chance + _BEYOND_CHANCE * error)
    return crashed


def _settings(table: pd.DataFrame, name: str, query: Query) -> tuple[Array, list[str]]:
    """Return the coordinates. A parameter that the table lacks is constant, so it has no effect."""
    found = [find(table, spec.name) for spec in query.inputs]
    known = [*found, *(find(table, label) for label, _ in (*query.terms, *query.held))]
    spare = [c for c in table.columns if c not in {k.name for k in known if k is not None}]
    absent = lacking(table, (spec.name for spec in query.inputs))
    if len(absent) == len(found) or any(lookalike(parameter, spare) for parameter in absent):
        raise ValueError(missing(table, name, *absent))
    X = np.column_stack(
        [
            np.zeros(len(table)) if column is None else coordinates(column, name, spec)
            for spec, column in zip(query.inputs, found, strict=True)
        ]
    )
    absent = [spec.name for spec in query.inputs if spec.name in absent and not spec.is_context]
    until = f"Until then {'they are' if absent[1:] else 'it is'} taken not to matter."
    notes = [f"{missing(table, name, *absent)} {until}"] if absent else []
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
    near = (steady | (low - margin <= X) & (high + margin >= X)).all(axis=1)
    return near if _ENOUGH_NEARBY <= (near & kept).sum() < kept.sum() / 2 else np.ones_like(near)
