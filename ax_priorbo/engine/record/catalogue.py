"""The settings that a study is restricted to, given as the rows of a table."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record.parameters import Choice, Setting
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.reading.cleaning import as_number, clean
from ax_priorbo.sources.query import settle
from ax_priorbo.sources.table.columns import find, position

MOST_ROWS = 100_000


class Catalogue:
    """The distinct settings of a list, in one search space.

    Attributes:
        coordinates: `n x d`.
        unlisted: The context parameters for which the settings hold at any value.
    """

    def __init__(
        self, space: SearchSpace, settings: Sequence[Setting], unlisted: tuple[str, ...]
    ) -> None:
        self.unlisted = unlisted
        self._names = [n for n in (*space.tunable, *space.fixed) if n not in unlisted]
        self._keys = {self._key(setting): setting for setting in settings}
        self._rows = list(self._keys.values())
        rows = torch.tensor([*map(space.coordinates, self._rows)], dtype=torch.double)
        self.coordinates = settle(rows, space.inputs).numpy()
        self._widths = np.where(
            np.ptp(self.coordinates, axis=0) > 0, np.ptp(self.coordinates, axis=0), 1
        )

    def __contains__(self, setting: Setting) -> bool:
        return self._key(setting) in self._keys

    def nearest(self, coordinates: Sequence[float]) -> Setting:
        """Return the setting at these coordinates, exactly as it was listed."""
        gaps = np.abs(self.coordinates - coordinates) / self._widths
        return dict(self._rows[int(gaps.sum(axis=1).argmin())])

    def _key(self, setting: Setting) -> tuple[object, ...]:
        return tuple(map(setting.get, self._names))


class Candidates:
    """The table of `prior_strategy(candidates=...)`. It never changes.

    Attributes:
        table: A clean copy.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        if not isinstance(table, pd.DataFrame):
            raise InvalidInputError(
                f"`candidates` must be a pandas DataFrame with a column for each parameter, not "
                f"{type(table).__name__}."
            )
        if not table.columns.is_unique:
            raise InvalidInputError("`candidates` has two columns of one name. Remove one.")
        self.table = clean(table, "candidates")
        if not 0 < len(self.table) <= MOST_ROWS:
            raise InvalidInputError(
                f"`candidates` has {len(self.table):,} rows. Give it from 1 to {MOST_ROWS:,}."
            )
        self._read: tuple[str, Catalogue] | None = None

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def restrict(self, space: SearchSpace) -> SearchSpace:
        """Return the space with only these rows allowed; refuse rows that it does not allow."""
        # Rows at another value of a disabled parameter are passed over, but no mistake. Nor are
        # those that a rule forbids, or a constraint that depends on the context.
        unlisted = tuple(name for name in space.context if find(self.table, name) is None)
        constraints = tuple(c for c in space.constraints if c.weights.keys().isdisjoint(unlisted))
        whole = replace(space, held={}, catalogue=None, rules=(), constraints=constraints)
        if self._read is None or self._read[0] != repr(whole):
            anywhere = {name: whole.tunable[name].value_at(-math.inf) for name in unlisted}
            settings = self._settings(replace(whole, backfill={**whole.backfill, **anywhere}))
            self._read = repr(whole), Catalogue(whole, settings, unlisted)
        return replace(space, catalogue=self._read[1])

    def _settings(self, space: SearchSpace) -> list[Setting]:
        columns = {name: find(self.table, name) for name in (*space.tunable, *space.fixed)}
        needed = space.tunable.keys() - space.backfill.keys()
        if lacking := [name for name in columns if columns[name] is None and name in needed]:
            raise InvalidInputError(
                f"`candidates` has no column for {lacking}, only {list(self.table.columns)}. Give "
                "it one for each parameter that is being tuned."
            )
        given = {n: _values(c, n, space) for n, c in columns.items() if c is not None}
        rows = [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)]
        settings = [space.read(space.fixed | row) for row in rows]
        if outside := [i for i, s in enumerate(settings) if s is None or not space.allows(s)]:
            raise InvalidInputError(
                f"{len(outside):,} of the {len(rows):,} rows of `candidates` lie outside the "
                f"search space or break its constraints, first row {outside[0] + 1}: "
                f"{rows[outside[0]]}. Remove them, or widen the space."
            )
        return [*filter(None, settings)]


def _values(column: pd.Series, name: str, space: SearchSpace) -> list[Any]:
    """Return a column's cells as the parameter's values, where they can be read as such."""
    parameter, listed = space.tunable.get(name), ()
    if isinstance(parameter, Choice) or parameter is None:
        listed = (space.fixed[name],) if parameter is None else parameter.values
    labels = tuple(map(str, listed))

    def value(cell: Any) -> Any:
        if labels and not math.isnan(place := position(cell, labels)):
            return listed[int(place)]
        return cell if isinstance(cell, float) or (number := as_number(cell)) is None else number

    values = {cell: value(cell) for cell in column.dropna().unique().tolist()}
    return [values.get(cell) for cell in column.tolist()]
