"""What a study has shown so far: the setting to use, and which simulations to believe."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ax_priorbo.engine.candidates.trust import NO_SIMULATION
from ax_priorbo.engine.errors import ResultsNeededError, UnsupportedStudyError
from ax_priorbo.engine.record.parameters import Value
from ax_priorbo.engine.study import Study
from ax_priorbo.replication import bonferroni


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

    parameters: Mapping[str, Value]
    mean: float
    interval: tuple[float, float]
    runs: int
    tested: bool
    confidence: float
    tolerance: float
    bonferroni: float | None


def recommendation(study: Study, *, untested: bool = False) -> Recommendation:
    """Return the best tested setting or, with `untested`, the optimum of the method's model."""
    record, config = study.record, study.record.config
    if config.is_multiple:
        raise UnsupportedStudyError(
            "Several objectives have no single best setting. Call client.get_pareto_frontier()."
        )
    if not (record.tested.any() or (untested and study.surrogates.can_predict)):
        raise ResultsNeededError(
            f"There is nothing to recommend yet. Complete a trial inside the search space with a "
            f"value for {config.objective.name!r} first."
        )
    tested = record.settings_where(record.tested)
    optimum = study.generator.optimum() if untested else None
    new = None if optimum in tested else optimum
    best_arm = study.best_arm(study.options.tolerance, new)
    selection = best_arm.selection
    place = selection.pick if optimum is None else [*tested, new].index(optimum)
    if place is None or selection.feasibility[place] < selection.least:
        raise ResultsNeededError(
            f"No {'' if untested else 'tested '}setting is likely to meet "
            f"{[limit.expression for limit in config.limits]}. Run more trials that report these "
            "metrics, or loosen a constraint."
        )
    runs, from_means = 0, math.nan
    if new is None:
        setting = int(best_arm.settings[place])
        runs = int(record.tally.counts[setting])
        from_means = bonferroni(record.tally, setting, tolerance=best_arm.tolerance)
    draws = config.objective.sign * selection.objective.draws[:, place]
    low, high = np.quantile(draws, [0.025, 0.975]).tolist()
    return Recommendation(
        parameters=new or tested[place],
        mean=float(draws.mean()),
        interval=(low, high),
        runs=runs,
        tested=runs > 0,
        confidence=float(selection.chances[place]),
        tolerance=best_arm.tolerance,
        bonferroni=None if math.isnan(from_means) else from_means,
    )


def trust_table(study: Study, metric: str | None = None) -> pd.DataFrame:
    """Return a row for each simulation and one for none, about the objectives or one metric."""
    surrogates, config = study.surrogates, study.record.config
    quantities = config.objectives if metric is None else (config.named(metric),)
    tables = [surrogates.tables[q] for q in quantities if q in surrogates.tables]
    fits = pd.DataFrame(
        [{n: e.held_out_r2 for n, e in zip(t.names, t.emulators, strict=True)} for t in tables]
    ).mean()
    if all(map(surrogates.has_results, quantities)):
        table = pd.DataFrame(study.generator.trust(quantities))
    else:
        table = pd.DataFrame({"weight": 1 / (len(fits) + 1)}, index=[*fits.index, NO_SIMULATION])
    table = table.reindex(pd.Index([*study.options.simulations, NO_SIMULATION], name="simulation"))
    return table.fillna({"weight": 0.0}).assign(emulator_r2=fits.astype(float))
