"""A problem's tables as the peers get them."""

import pandas as pd
from scipy.spatial import KDTree

from benchmarks.problems.problem import Problem

_MOST_TASKS, _MULTI_TASK_ROWS = 4, 80


def best_first(problem: Problem) -> list[pd.DataFrame]:
    """Return the parameters' and the metric's columns of each table, sorted by the metric."""
    columns = [*problem.names, problem.metric]
    return [
        simulation.table[columns].sort_values(problem.metric, ascending=not problem.maximises)
        for simulation in problem.simulations()
    ]


def cut(problem: Problem, rows: int, seed: int) -> list[pd.DataFrame]:
    """Return at most so many rows of each table: its best for a third, and others at random.

    A purely random sample would hide a table's optimum.
    """
    best = rows // 3
    return [
        pd.concat([t[:best], t[best:].sample(min(rows, len(t)) - best, random_state=seed)])
        for t in best_first(problem)
    ]


def for_multi_task(problem: Problem, seed: int) -> list[pd.DataFrame]:
    """Return what a multi-task GP can fit in seconds: a few tables, with equal shares of the rows.

    Of too many tables, those are kept whose nearest rows correlate best with the starts' results.
    """
    count = min(len(problem.simulations()), _MOST_TASKS)
    results = pd.Series(map(problem.evaluate, problem.starts))
    agreement = pd.Series(results.corr(_near_starts(problem, t)) for t in best_first(problem))
    tables = cut(problem, _MULTI_TASK_ROWS // count, seed)
    return [tables[place] for place in sorted(agreement.fillna(0).nlargest(count).index)]


def _near_starts(problem: Problem, table: pd.DataFrame) -> pd.Series:
    starts = pd.DataFrame(problem.starts)
    X = pd.get_dummies(pd.concat([starts, table[problem.names]]), dtype=float)
    X = (X / X.std()).fillna(0)
    _, nearest = KDTree(X[len(starts) :]).query(X[: len(starts)])
    return table[problem.metric].iloc[nearest].reset_index(drop=True)
