"""Run and read a user's function for a client, with Ax's errors."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from ax import Client
from ax.exceptions.core import UnsupportedError, UserInputError

from ax_priorbo.engine.plant import PlantOptions
from ax_priorbo.execution.pool import Pool
from ax_priorbo.execution.returned import mean_and_sem, split_trace
from ax_priorbo.strategy.node import PriorNode


def pool_of(executor: Executor | None) -> Pool:
    """Return a pool on the user's executor, if it is one."""
    try:
        return Pool(executor)
    except TypeError as error:
        raise UserInputError(str(error)) from None


def plant_of(client: Client) -> PlantOptions:
    """Return what the client's `prior_strategy` says of the plant; nothing if it has none."""
    strategy = client._maybe_generation_strategy
    node = strategy and strategy.current_node
    return node.options.plant if isinstance(node, PriorNode) else PlantOptions()


def metrics_in(result: Any, client: Client) -> dict[str, tuple[float, float]]:
    """Return a function's result as means and SEMs, by metric. A trace is left out."""
    config = client._experiment.optimization_config
    names = [] if config is None else config.objective.metric_names
    result, _ = split_trace(result)
    if not isinstance(result, Mapping) and len(names) == 1:
        result = {names[0]: result}
    if hasattr(result, "items"):
        metrics = {name: pair for name, value in result.items() if (pair := mean_and_sem(value))}
        if len(metrics) == len(result):
            return metrics
    raise UnsupportedError(  # Ax's orchestrator would swallow a UserInputError
        f"The function returned {result!r}. Return a dict with a number, or a (mean, SEM) "
        "pair, for each metric."
    )
