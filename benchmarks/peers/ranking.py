"""Walk down the tables' mean ranking, whatever the results."""

import numpy as np
import pandas as pd
import torch
from ax.api.types import TParameterization

from ax_priorbo.sources.predictor import MixedStack
from ax_priorbo.sources.query import Query
from ax_priorbo.sources.table.emulators.emulation import emulate
from ax_priorbo.strategy.search_space import space_of
from benchmarks.peers.tables import best_first
from benchmarks.problems.problem import Problem
from benchmarks.tuner import new_client


class RankingWalk:
    """Ranks the rows of all tables by each one. Our emulators fill in the rows a table lacks.

    If the problem has candidates, it ranks those instead.
    """

    def __init__(self, problem: Problem) -> None:
        tables = [t.groupby(problem.names)[problem.metric].mean() for t in best_first(problem)]
        values = pd.concat(tables, axis="columns", ignore_index=True)
        if problem.candidates is not None:
            values = values.reindex(pd.MultiIndex.from_frame(problem.candidates))
        settings = values.index.to_frame(index=False)
        if values.isna().any(axis=None):
            values = values.reset_index(drop=True).fillna(_emulated(problem, settings))
        ranks = values.rank(ascending=not problem.maximises).mean(axis="columns")
        self._left = settings.iloc[ranks.to_numpy().argsort(kind="stable")].to_dict("records")

    def suggest(self) -> TParameterization:
        """Return the best-ranked setting not yet tried."""
        return self._left.pop(0)

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        """Cross the setting off."""
        self._left = [other for other in self._left if other != setting]


def _emulated(problem: Problem, settings: pd.DataFrame) -> pd.DataFrame:
    inputs = space_of(new_client(problem, 0)._experiment.search_space).inputs
    named = {str(simulation.name): simulation for simulation in problem.simulations()}
    emulators = emulate(
        named, Query(inputs, ((problem.metric, 1.0),), sign=1 if problem.maximises else -1)
    )
    settings = settings.assign(**{i.name: np.log10(settings[i.name]) for i in inputs if i.log})
    values = MixedStack(emulators)(torch.tensor(settings.to_numpy(float)))
    columns = [e.in_source_units(column) for e, column in zip(emulators, values.T, strict=True)]
    return pd.DataFrame(torch.stack(columns, dim=-1).numpy())
