"""Run and read a user's function for a client, with Ax's errors."""

import reprlib
from concurrent.futures import Executor
from typing import Any, NamedTuple

from ax import Client
from ax.exceptions.core import UserInputError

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


class Returned(NamedTuple):
    """What could be read of one call's result.

    Attributes:
        metrics: The means and SEMs, by name.
        fault: What had to be left out, and the remedy; empty if nothing.
        doubt: What may have been misread, and the remedy; likewise.
    """

    metrics: dict[str, tuple[float, float]]
    fault: str
    doubt: str


def read_result(result: Any, client: Client) -> Returned:
    """Read whatever a function returned. A trace is left out."""
    config = client._experiment.optimization_config
    names = [] if config is None else config.objective.metric_names
    result, _ = split_trace(result)
    is_bare = not callable(getattr(result, "items", None))
    named = dict.fromkeys(names if len(names) == 1 else (), result) if is_bare else result
    metrics, odd, doubt = {}, {}, ""
    for name, value in named.items():
        pair = mean_and_sem(value)
        if not isinstance(name, str) or pair is None or pair[1] < 0:
            odd[name] = value
            continue
        metrics[name] = pair
        # Two samples, or two metrics, look just like a mean and a SEM.
        may_be_metrics = is_bare and len(client._experiment.metrics) > 1
        if isinstance(value, list) or (isinstance(value, tuple) and may_be_metrics):
            doubt = (
                f"The function returned two numbers for {name!r}, which are taken as its mean and "
                f"SEM. If they are, return {{{name!r}: (mean, sem)}}, with a tuple. If not, return "
                "a dict with one number for each metric."
            )
    fault = (
        f"The function returned {reprlib.repr(odd if metrics else result)}. Return a dict with a "
        "number, or a (mean, SEM) tuple whose SEM is not negative, for each metric."
    )
    return Returned(metrics, fault if odd or not metrics else "", doubt)


def lack_of(wanted: list[str], returned: Returned) -> str:
    """Say why a result has no value for these metrics, and what to do."""
    lack = f"The function gave no value for {wanted}"
    if returned.fault:
        return f"{lack}. {returned.fault}"
    return f"{lack}, only for {[*returned.metrics]}. Return a dict with these very names."
