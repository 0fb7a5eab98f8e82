"""Run a simulator for a search, and find the rows that it has already given."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from ax_priorbo.arrays import Array
from ax_priorbo.sources.base import Scope
from ax_priorbo.sources.predictor import AMPLE_CALLS
from ax_priorbo.sources.simulator.calls import Caller
from ax_priorbo.sources.simulator.memory import Memory, Row
from ax_priorbo.sources.simulator.update import called

GIVE_BACK = "load(path, simulators=[...]) or revise(client, add_simulations=[...])"
_SAME = 1e-11  # between two keys; a setting's way to its values and back errs by far less


class SimulatorOracle:
    """The calls at the fitted constants, by their coordinates.

    Args:
        caller: None if the study was loaded without the function.
        calls: A suggestion's.
        name: The simulator's.

    Attributes:
        rows: Those at the fitted constants. The list only grows, as do their
            `coordinates`. The first `emulated` of them are those that an emulator starts with.
    """

    def __init__(
        self, memory: Memory, scope: Scope, caller: Caller | None, calls: int, name: str
    ) -> None:
        self._memory, self._scope, self._caller, self._name = memory, scope, caller, name
        self.allowance, self.left = max(calls - memory.spent, 0) if caller else 0, 0
        self.renew()
        # One number stands for a point, so that thousands can be looked up at once.
        ranges = [len(s.categories) or s.bounds[1] - s.bounds[0] for s in scope.inputs]
        self._direction = np.random.default_rng(0).uniform(1, 2, len(ranges)) / ranges
        self.rows: list[Row] = []
        self.coordinates, self._keys = np.empty((0, len(ranges))), np.empty(0)
        self._index([*memory.design, *memory.path])
        self.emulated = len(self.rows)
        self._index(memory.asked)

    def renew(self) -> None:
        """Begin a suggestion, with the calls that the fit has left."""
        self._unspent = self.allowance

    @contextmanager
    def searching(self, share: float) -> Iterator[None]:
        """Begin a search that may make this share of the calls that the suggestion has left."""
        if self._caller is None:
            warnings.warn(
                f"Simulator {self._name!r} was loaded without its function, so this search has "
                f"only its earlier calls. Give it back by {GIVE_BACK}.",
                stacklevel=2,
            )
            yield
            return
        self.left = int(share * self._unspent)
        try:
            with self._caller.progress(self.left):
                yield
        finally:
            self.left = 0
            self._caller.close()

    def places(self, X: Array) -> NDArray[np.intp]:
        """Return where each of `... x d` coordinates is in `rows`, or -1."""
        keys = X @ self._direction
        if not len(self._keys):
            return np.full(keys.shape, -1)
        order = self._order[
            np.searchsorted(self._sorted, keys - _SAME).clip(0, len(self._keys) - 1)
        ]
        return np.where(np.abs(self._keys[order] - keys) < _SAME, order, -1)

    def ask(self, X: Array) -> None:
        """Run those of `n x d` coordinates that have no row yet, as far as the calls last."""
        new = X[self.places(X) < 0]
        new = new[np.sort(np.unique(new @ self._direction, return_index=True)[1])]
        self._index(self._run(new, None))

    def perturbed(self, X: Array, seed: int) -> list[Mapping[str, float]] | None:
        """Return the metrics at `2 x m x n x d` coordinates; see `Predictor.perturbed`."""
        fit, (_, pairs, count, size) = self._memory.fit, X.shape
        if self.left < 2 * pairs * count or self.allowance < AMPLE_CALLS:
            return None
        draws = fit.draws(pairs, np.random.default_rng(seed))
        constants = np.vstack([draws, (2 * fit.centre - draws).clip(0, 1)]).repeat(count, axis=0)
        return [row.metrics for row in self._run(X.reshape(-1, size), constants)]

    def _run(self, X: Array, constants: Array | None) -> list[Row]:
        if self._caller is None or not len(X := X[: self.left]):
            return []
        rows = called(self._memory.fit, self._caller, self._scope.settings(X), constants)
        self.left, self._unspent = self.left - len(rows), self._unspent - len(rows)
        self._memory.asked.extend(rows)
        return rows

    def _index(self, rows: Sequence[Row]) -> None:
        rows = [row for row in rows if row.constants == self._memory.constants]
        X = self._scope.coordinates([row.setting for row in rows])
        self.coordinates, keys = np.vstack([self.coordinates, X]), X @ self._direction
        self.rows += rows
        self._keys = np.append(self._keys, np.nan_to_num(keys, nan=np.inf))
        self._order = np.argsort(self._keys, kind="stable")
        self._sorted = self._keys[self._order]
