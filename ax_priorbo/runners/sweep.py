"""Tabulate a simulator over an experiment's search space."""

import warnings
from concurrent.futures import Executor

import pandas as pd
from ax import Client
from ax.exceptions.core import AxWarning, UserInputError
from tqdm.auto import tqdm

from ax_priorbo.engine.candidates.initial_design import space_filling
from ax_priorbo.engine.checks import whole_number
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.runners.call import Function
from ax_priorbo.runners.execution import Pool, metrics_in
from ax_priorbo.simulations.columns import MIN_ROWS
from ax_priorbo.simulations.simulation import Simulation
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.node import PriorNode
from ax_priorbo.strategy.search_space import space_of


def sweep(
    client: Client,
    simulator: Function,
    rows: int,
    *,
    name: str | None = None,
    executor: Executor | None = None,
    seed: int = 0,
) -> Simulation:
    """Return the simulator's results on a Sobol design. The client gets no trial.

    Args:
        client: Whose search space, with its constraints, is to be covered. If it has a
            `prior_strategy`, the `parameter_constraints` of that hold too.
        simulator: Takes the parameters by name, and returns the metrics by name; or a number, if
            there is one objective. A call that raises or dies leaves a row without metrics.
        rows: How many settings to draw. In a discrete space, repeats are run only once.
        name: The simulation's.
        executor: Where to call it. The default is a pool with a process for each core.
        seed: For the design.
    """
    with ax_errors():
        rows, seed = whole_number("rows", rows, least=MIN_ROWS), whole_number("seed", seed, least=0)
        settings = space_filling(_space_of(client), rows, seed)
    pool = Pool(executor)
    futures, table, errors = [], [], []
    try:
        for setting in settings:  # one by one, so that an interruption finds them all to cancel
            futures.append(pool.submit(simulator, setting))
        progress = tqdm(futures, "Simulating", leave=False, disable=None, delay=2)
        for setting, future in zip(settings, progress, strict=True):
            if (error := pool.error_of(future)) is not None:
                errors.append(error)
            metrics = metrics_in(future.result(), client) if error is None else {}
            table.append({**setting, **{metric: mean for metric, (mean, _) in metrics.items()}})
    finally:
        for future in futures:
            future.cancel()
        pool.close(wait=len(table) == len(settings))  # else nobody will read the results
    if errors:
        cause = f"first with {errors[0]!r}. {pool.breakdown or ''}".rstrip()
        if len(errors) == len(settings):
            raise UserInputError(f"Every call of the simulator failed, {cause}") from errors[0]
        message = f"{len(errors)} of {len(settings)} calls of the simulator failed, {cause}"
        warnings.warn(message, AxWarning, stacklevel=2)
    return Simulation(pd.DataFrame(table), name=name)


def _space_of(client: Client) -> SearchSpace:
    space, strategy = space_of(client._experiment.search_space), client._maybe_generation_strategy
    node = strategy and strategy.current_node
    return node.options.plant.applied_to(space) if isinstance(node, PriorNode) else space
