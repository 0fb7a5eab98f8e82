"""What a study has shown so far: the setting to use, and which simulations to believe."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from ax import Client
from ax.api.types import TParameterization
from ax.exceptions.core import DataRequiredError, UnsupportedError

from ax_priorbo.replication import bonferroni
from ax_priorbo.strategy.history import History
from ax_priorbo.strategy.judge import Judge
from ax_priorbo.strategy.node import node_of
from ax_priorbo.strategy.settings import NO_SIMULATION


@dataclass(frozen=True, kw_only=True)
class Recommendation:
    """The setting to use, and how sure that is.

    Attributes:
        parameters: The setting.
        mean: Its expected objective, which draws on its neighbours' results too.
        interval: Where that expectation lies with 95 % probability; one run scatters more.
        runs: How many results it has.
        tested: Whether it has any.
        confidence: The probability that it meets the outcome constraints, and that no tested
            setting that meets them is better by more than `tolerance`.
        tolerance: The study's, or the default; in the objective's units.
        bonferroni: Moosbauer's figure for the same claim about the objective, from sample means
            alone. None without SEMs or replicates.
    """

    parameters: TParameterization
    mean: float
    interval: tuple[float, float]
    runs: int
    tested: bool
    confidence: float
    tolerance: float
    bonferroni: float | None


def recommend(client: Client, *, untested: bool = False) -> Recommendation:
    """Return the tested setting that is best by a cautious estimate, from all results so far.

    With `untested`, return the optimum of the method's model over the whole space instead. No run
    need have confirmed it.
    """
    node, history = node_of(client), History(client._experiment)
    if history.goal.is_multiple:
        raise UnsupportedError(
            "Several objectives have no single best setting. Call client.get_pareto_frontier()."
        )
    if not history.tested.any():
        raise DataRequiredError(
            f"There is nothing to recommend yet. Complete a trial inside the search space with a "
            f"value for {history.goal.objective.name!r} first."
        )
    tested = [history.arms[setting] for setting in history.tested.nonzero()[0]]
    signatures, optimum = [arm.signature for arm in tested], node.optimum() if untested else None
    new = None if optimum is None or optimum.signature in signatures else optimum
    judge = Judge(node.current_adapter(), history, node.settings.plan.tolerance, new)
    selection, place = judge.selection, judge.selection.pick
    if optimum is not None:
        place = len(tested) if new else signatures.index(optimum.signature)
    if place is None or selection.feasibility[place] < selection.least:
        config = client._experiment.optimization_config
        raise DataRequiredError(
            f"No {'' if untested else 'tested '}setting is likely to meet "
            f"{config and config.outcome_constraints}. Run more trials that report these metrics, "
            "or loosen a constraint."
        )
    runs, from_means = 0, math.nan
    if new is None:
        setting = int(judge.settings[place])
        runs = int(history.tally.counts[setting])
        from_means = bonferroni(history.tally, setting, tolerance=judge.tolerance)
    draws = history.goal.objective.sign * selection.objective.draws[:, place]
    low, high = np.quantile(draws, [0.025, 0.975]).tolist()
    return Recommendation(
        parameters={k: v for k, v in (new or tested[place]).parameters.items() if v is not None},
        mean=float(draws.mean()),
        interval=(low, high),
        runs=runs,
        tested=runs > 0,
        confidence=float(selection.chances[place]),
        tolerance=judge.tolerance,
        bonferroni=None if math.isnan(from_means) else from_means,
    )


def trust(client: Client, *, metric: str | None = None) -> pd.DataFrame:
    """Return a row for each simulation, and one for "no simulation", from all results so far.

    `weight` is the share of the method's belief that rests on it; the column sums to 1, and is
    even before the first result. `emulator_r2` says how well the emulator reproduces held-out rows
    of its table, which has nothing to do with the real system.

    Both are about the objective, or the mean over several. `metric` names one of those instead, or
    one with an outcome constraint.
    """
    node = node_of(client)
    generator = node.current_adapter().generator
    surrogate = generator.surrogate
    quantities = surrogate.goal.objectives if metric is None else (surrogate.goal.named(metric),)
    guides = [surrogate.guides[quantity] for quantity in quantities if quantity in surrogate.guides]
    fits = pd.DataFrame(
        [{n: e.held_out_r2 for n, e in zip(g.names, g.emulators, strict=True)} for g in guides]
    ).mean()
    if all(quantity in surrogate.results for quantity in quantities):
        table = pd.DataFrame(generator.report(quantities))
    else:
        table = pd.DataFrame({"weight": 1 / (len(fits) + 1)}, index=[*fits.index, NO_SIMULATION])
    table = table.reindex(pd.Index([*node.settings.simulations, NO_SIMULATION], name="simulation"))
    return table.fillna({"weight": 0.0}).assign(emulator_r2=fits.astype(float))
