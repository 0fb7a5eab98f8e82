"""A problem's tables as the peers get them."""

import pandas as pd

from benchmarks.problems.problem import Problem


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


def shared_out(problem: Problem, total: int, seed: int) -> list[pd.DataFrame]:
    """Return the tables, cut to equal shares of a total number of rows."""
    return cut(problem, total // len(problem.simulations()), seed)
