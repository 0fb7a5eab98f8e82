"""Ax on its own, after the tables' optima, and with its transfer learning."""

from collections.abc import Iterable, Sequence

import pandas as pd
from ax import Client
from ax.adapter.transfer_learning.adapter import transfer_learning_generator_specs_constructor
from ax.api.types import TParameterization
from ax.core.auxiliary import AuxiliaryExperiment, AuxiliaryExperimentPurpose
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy

from benchmarks.peers.tables import best_first, for_multi_task
from benchmarks.problems.problem import Problem
from benchmarks.tuner import AxTuner, new_client


def stock(problem: Problem, seed: int, first: Iterable[TParameterization] = ()) -> AxTuner:
    """Ax's default strategy, which uses no table."""
    client = new_client(problem, seed)
    client.configure_generation_strategy(
        initialization_budget=len(problem.starts) or None,
        initialization_random_seed=seed,
        # Otherwise Ax spends a Sobol trial on top of the shared starts.
        initialize_with_center=not problem.starts,
    )
    return AxTuner(client, problem.metric, first)


def optima_first(problem: Problem, seed: int) -> AxTuner:
    """The best row of each whole table, and then stock Ax."""
    optima = [table[problem.names][:1].to_dict("records")[0] for table in best_first(problem)]
    return stock(problem, seed, optima)


def transfer(problem: Problem, seed: int, tables: Sequence[pd.DataFrame] = ()) -> AxTuner:
    """Ax's multi-task GP, with each table as an auxiliary experiment. It needs shared starts."""
    client = new_client(problem, seed)
    purpose = AuxiliaryExperimentPurpose.TRANSFERABLE_EXPERIMENT
    for place, table in enumerate(tables or for_multi_task(problem, seed)):
        source = _with_results(problem, table)._experiment
        source.name = f"table {place}"
        client._experiment.add_auxiliary_experiment(purpose, AuxiliaryExperiment(source))
    specs, selector = transfer_learning_generator_specs_constructor()
    node = GenerationNode("Transfer", specs, best_model_selector=selector)
    client.set_generation_strategy(GenerationStrategy(nodes=[node]))
    return AxTuner(client, problem.metric)


def _with_results(problem: Problem, table: pd.DataFrame) -> Client:
    client = new_client(problem, 0)
    for row in table.to_dict("records"):
        value = row.pop(problem.metric)
        client.complete_trial(client.attach_trial(row), {problem.metric: value})
    return client
