"""What the engine asks of anything that knows the plant before the trials do."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

from ax_priorbo.arrays import Array
from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.trace import Trace

if TYPE_CHECKING:  # it needs torch, which reading a table does not
    from ax_priorbo.sources.edge import Edge
    from ax_priorbo.sources.predictor import Predictor


class Run(NamedTuple):
    """A real trial that has ended.

    Attributes:
        metrics: The mean of each metric that counts, by name; none if the trial failed.
        trial: Its index.
        loss: Its objective, with lower being better; infinite if it has none.
    """

    setting: Mapping[str, Any]
    metrics: Mapping[str, float]
    trace: Trace | None = None
    trial: int = 0
    loss: float = math.inf


class Scope(Protocol):
    """What a source that can be run may know of a study."""

    @property
    def inputs(self) -> tuple[Input, ...]:
        """The parameters that have a coordinate."""

    @property
    def objective(self) -> str | None:
        """The metric that a lone number stands for, if the objective is one metric."""

    @property
    def drifts(self) -> bool:
        """Whether the plant may change over the trials."""

    @property
    def adapts(self) -> bool:
        """Whether the method can follow a source that changes. If not, it needs a table."""

    @property
    def is_past(self) -> bool:
        """Whether this is the study of an earlier moment, which must not undo what came later."""

    def sample(self, count: int, seed: int) -> Sequence[Mapping[str, Any]]:
        """Return up to so many settings, spread over the search space."""

    def coordinates(self, settings: Sequence[Mapping[str, Any]]) -> Array:
        """Return `n x d` coordinates; NaN for a setting that has no place in today's space."""

    def settings(self, coordinates: Array) -> Sequence[Mapping[str, Any]]:
        """Undo `coordinates`."""


class Source(ABC):
    """A simulation of some of a study's metrics. A new kind needs `has` and `predictors`.

    Attributes:
        units: The unit of each parameter and metric for which it states one.
    """

    units: Mapping[str, str] = {}

    @property
    def name(self) -> str | None:
        """The name it was given."""
        return None

    @abstractmethod
    def has(self, metric: str) -> bool:
        """Whether it simulates this metric."""

    @classmethod
    @abstractmethod
    def predictors(cls, named: Mapping[str, Self], query: Query) -> Sequence[Predictor]:
        """Return a function for each of a study's sources of this kind, which all `answer`.

        They come together so that they can be prepared together. A `ValueError` tells the user
        why one does not fit the study.
        """

    @classmethod
    def remarks(
        cls, named: Mapping[str, Self], objectives: Sequence[Query], others: Sequence[Query]
    ) -> list[str]:
        """Return warnings about how these sources fit a study; refuse one that serves nothing."""
        queries = [*objectives, *others]
        for name, source in named.items():
            if not any(map(source.answers, queries)):
                wanted = [query.label for query in queries]
                raise ValueError(f"Simulation {name!r} has none of {wanted}. Leave it out.")
        return []

    def answers(self, query: Query) -> bool:
        """Whether it has every metric of the query's value."""
        return all(self.has(metric) for metric, _ in query.terms)

    def edge(self, query: Query) -> Edge | None:
        """Return where the value of a query that it `answers` jumps, if it does."""
        return None

    def given(self, runs: Sequence[Run], scope: Scope) -> Source:
        """Return the source after it has seen the real trials. A table stays as it is."""
        return self

    def parts(self) -> list[Source]:
        """Return the sources that a study gets with this one."""
        return [self]

    def for_study(self, name: str, namesake: Source | None) -> Source | None:
        """Return what a study is to hold under this name, given any namesake; None for a clash."""
        return None if namesake else self
