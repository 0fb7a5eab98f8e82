"""Tabulate a simulator over an experiment's search space."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
import pandas as pd
from ax import Client
from ax.exceptions.core import AxWarning, UnsupportedError, UserInputError
from tqdm.auto import tqdm

from ax_priorbo.arrays import Array
from ax_priorbo.engine.candidates.initial_design import space_filling
from ax_priorbo.engine.checks import flag, whole_number
from ax_priorbo.engine.record.objectives import OptimizationConfig, Quantity
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.execution.call import Function
from ax_priorbo.runners.execution import Returned, lack_of, plant_of, pool_of, read_result
from ax_priorbo.runners.refinement import Refinement, Scores
from ax_priorbo.sources.table.columns import MIN_ROWS, find
from ax_priorbo.sources.table.simulation import Simulation
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.experiment import study_of
from ax_priorbo.strategy.search_space import space_of

_MOST_UNREADABLE = 20  # results before the first usable one; a simulator may often give None


def sweep(
    client: Client,
    simulator: Function,
    rows: int,
    *,
    name: str | None = None,
    executor: Executor | None = None,
    seed: int = 0,
    refine: bool = False,
) -> Simulation:
    """Return the simulator's results over the search space. The client gets no trial.

    Args:
        client: Whose search space, with its constraints, is to be covered. If it has a
            `prior_strategy`, its `parameter_constraints`, `context` and `formulas` hold too.
        simulator: Takes the parameters by name, and returns the metrics by name; or a number, if
            there is one objective. A call that raises, dies or returns something else leaves a row
            without metrics. A `"trace"` is ignored.
        rows: How many settings to draw. In a discrete space, repeats are run only once.
        name: The simulation's.
        executor: Where to call it. The default is a pool with a process for each core.
        seed: For the design.
        refine: Whether to spend most rows, in rounds, where the simulator does well by the client's
            objectives and limits. Otherwise all of them are a Sobol design.

    Examples:
        >>> table = sweep(client, lambda gain: {"cost": (gain - 2.4) ** 2}, 30, refine=True)
        >>> revise(client, add_simulations=[table])
    """
    with ax_errors():
        rows, seed = whole_number("rows", rows, least=MIN_ROWS), whole_number("seed", seed, least=0)
        is_refined = flag("refine", refine, why="Give the number of settings as `rows`.")
        space, config = _space_of(client), _config_of(client) if is_refined else None
        design = space_filling(space, rows, seed)
    pool = pool_of(executor)
    progress = tqdm(desc="Simulating", total=len(design), leave=False, disable=None, delay=2)
    futures: list[Future[Any]] = []
    table: list[dict[str, Any]] = []
    errors: list[BaseException] = []
    results: list[Returned] = []

    def simulate(settings: Sequence[Setting]) -> pd.DataFrame:
        for setting in settings:  # one by one, so that an interruption finds them all to cancel
            futures.append(pool.submit(simulator, setting))
        for setting, future in zip(settings, futures[len(table) :], strict=True):
            if (error := pool.error_of(future)) is not None:
                errors.append(error)
            else:
                results.append(read_result(future.result(), client))
                if len(results) == _MOST_UNREADABLE:
                    _check_any_read(results)
            metrics = results[-1].metrics if error is None else {}
            table.append({**setting, **{metric: mean for metric, (mean, _) in metrics.items()}})
            progress.update()
        return pd.DataFrame(table)

    try:
        if config is None:
            simulate(design)
        else:
            Refinement(space, design, seed).run(lambda more: _scores(simulate(more), config))
    finally:
        progress.close()
        for future in futures:
            future.cancel()
        pool.close(wait=len(table) == len(design))  # else nobody will read the results
    if errors:
        cause = f"first with {errors[0]!r}. {pool.breakdown or ''}".rstrip()
        if len(errors) == len(table):
            raise UserInputError(f"Every call of the simulator failed, {cause}") from errors[0]
        message = f"{len(errors)} of {len(table)} calls of the simulator failed, {cause}"
        warnings.warn(message, AxWarning, stacklevel=2)
    _check_any_read(results)
    for message in _remarks(results):
        warnings.warn(message, AxWarning, stacklevel=2)
    frame = pd.DataFrame(table)
    if config and (absent := [q.name for q in config.quantities if _values(frame, q) is None]):
        message = f"`refine` could not heed {absent}, which the simulator never gave. Return them."
        message += " If they are formulas, give the client its prior_strategy first."
        warnings.warn(message, AxWarning, stacklevel=2)
    return Simulation(frame, name=name)


def _check_any_read(results: Sequence[Returned]) -> None:
    if not any(result.metrics for result in results):
        raise UnsupportedError(
            f"None of the simulator's first {len(results)} results could be used. "
            f"{results[0].fault} For a run without a result, return NaN."
        )


def _remarks(results: Sequence[Returned]) -> list[str]:
    """Say what was left out or may be misread. A table's names need not be the experiment's."""
    counts = Counter(name for result in results for name in result.metrics)
    usual = [name for name, count in counts.items() if 2 * count > max(counts.values())]
    faults = [
        result.fault or lack_of(usual, result)
        for result in results
        if result.fault or result.metrics.keys().isdisjoint(usual)
    ]
    lost = f"{len(faults)} of the simulator's {len(results)} results lack a usable value."
    doubts = [result.doubt for result in results if result.doubt]
    remarks = [f"{lost} {fault}" for fault in faults[:1]] + doubts[:1]
    if all(math.isnan(mean) for result in results for mean, _ in result.metrics.values()):
        remarks.append("The simulator only ever returned NaN. Check it over the search space.")
    return remarks


def _config_of(client: Client) -> OptimizationConfig:
    config = study_of(client._experiment, plant_of(client).formulas)[0].strict()
    if unknown := [limit.expression for limit in config.limits if math.isnan(limit.bound)]:
        raise UserInputError(
            f"`refine` needs the bounds of {unknown}, but the baseline has no result yet. "
            "Complete its trial first, or give the bounds in the metrics' own units."
        )
    return config


def _scores(table: pd.DataFrame, config: OptimizationConfig) -> Scores:
    """Return the losses and the breaches, as far as the table has their metrics."""
    losses = [-q.sign * v for q in config.objectives if (v := _values(table, q)) is not None]
    breaches = [
        -limit.margin(v)
        for limit in config.limits
        if (v := _values(table, limit.quantity)) is not None
    ]
    return np.reshape(losses, (-1, len(table))).T, np.reshape(breaches, (-1, len(table))).T


def _values(table: pd.DataFrame, quantity: Quantity) -> Array | None:
    inputs = [_values(table, part) for part in quantity.inputs]
    if quantity.formula and all(column is not None for column in inputs):
        return quantity.formula(inputs)
    total = np.zeros(len(table))
    for term in quantity.terms:
        if (column := find(table, term.name)) is None:
            return None
        total += term.weight * column.to_numpy(float)
    return total if np.isfinite(total).any() else None


def _space_of(client: Client) -> SearchSpace:
    return plant_of(client).applied_to(space_of(client._experiment.search_space))
