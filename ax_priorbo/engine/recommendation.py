"""What a study has shown so far: the setting to use, and which simulations to believe."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ax_priorbo.engine.candidates.trust import NO_SIMULATION
from ax_priorbo.engine.errors import InvalidInputError, ResultsNeededError, UnsupportedStudyError
from ax_priorbo.engine.record.objectives import Limit
from ax_priorbo.engine.record.parameters import Setting, Value
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.scheduling.best_setting import rivals_of
from ax_priorbo.engine.study import Study
from ax_priorbo.replication import bonferroni
from ax_priorbo.replication.selection import Outlook, Selection
from ax_priorbo.replication.tally import Array

# In deviations. Where no run has been made, the best mean is often the model's greatest error.
_CAUTION = 1.0
_GIVE_CONTEXT = "Call recommend(client, at={})."
_SURELY_INFEASIBLE = 0.05


class Standing(NamedTuple):
    """How a setting stands against one outcome constraint, on average over its runs.

    Attributes:
        expression: The constraint.
        estimate: The median of what is believed of its metric, or of its sum of metrics.
        interval: Where that lies with 95 % probability; one run scatters more.
        bound: In the same units, also if the constraint is relative to the baseline.
        chance: The probability that the constraint is met.
    """

    expression: str
    estimate: float
    interval: tuple[float, float]
    bound: float
    chance: float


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
            setting that meets them is better by more than `tolerance`. With `at`, that is said of
            all settings in those conditions, tested or not.
        tolerance: The study's, or the default; in the objective's units.
        bonferroni: Moosbauer's figure for the same claim about the objective, from sample means
            alone. None without SEMs or replicates, and with `at` or `drift`.
        improvement: By how much its expected objective is better than the baseline's; negative if
            it is worse. With `at` or `drift`, both are taken in the same conditions. None unless
            a baseline has a result, as are the next two.
        improvement_interval: Where that lies with 95 % probability.
        beats_baseline: Whether that interval is above zero, or the baseline breaks the outcome
            constraints with 95 % probability.
        constraints: Its `Standing` against each outcome constraint, in their order.
    """

    parameters: Mapping[str, Value]
    mean: float
    interval: tuple[float, float]
    runs: int
    tested: bool
    confidence: float
    tolerance: float
    bonferroni: float | None
    improvement: float | None = None
    improvement_interval: tuple[float, float] | None = None
    beats_baseline: bool | None = None
    constraints: tuple[Standing, ...] = ()


def recommendation(
    study: Study, *, untested: bool = False, at: Mapping[str, Any] | None = None
) -> Recommendation:
    """Return the best tested setting or, with `untested` or `at`, the model's optimum."""
    record, config = study.record, study.record.config
    if config.is_multiple:
        raise UnsupportedStudyError(
            "Several objectives have no single best setting. Call client.get_pareto_frontier()."
        )
    if not (at is None or isinstance(at, Mapping)):
        raise InvalidInputError(f"`at` gives values by name, such as {{'sun': 0.7}}, not {at!r}.")
    pinned = record.space.in_context(at or {}, _GIVE_CONTEXT)
    has_conditions = bool(at or record.space.context)
    if not (record.tested.any() or ((untested or has_conditions) and study.surrogates.can_predict)):
        raise ResultsNeededError(
            f"There is nothing to recommend yet. Complete a trial inside the search space with a "
            f"value for {config.objective.name!r} first."
        )
    if has_conditions:
        return _in_conditions(study, pinned, {*(at or ()), *record.space.context})
    return _among_tested(study, untested)


def _among_tested(study: Study, untested: bool) -> Recommendation:
    record = study.record
    tested = record.settings_where(record.tested)
    optimum = study.generator.optimum(record.space.pinned({})) if untested else None
    new = None if optimum in tested else optimum
    best_arm = study.best_arm(study.options.tolerance, new)
    selection = best_arm.selection
    place = selection.pick if optimum is None else [*tested, new].index(optimum)
    if place is None or selection.feasibility[place] < selection.least:
        raise _nothing_feasible(study, "setting" if untested else "tested setting")
    pick = _described(study, new or tested[place], selection, place)
    if baseline := _baseline_in(record, {}):
        pick = _compared(study, pick, baseline, best_arm.arms, selection)
    if new is not None or study.options.plant.drift:
        return pick
    setting = int(best_arm.settings[place])
    from_means = bonferroni(record.tally, setting, tolerance=best_arm.tolerance)
    return pick if math.isnan(from_means) else replace(pick, bonferroni=from_means)


def best_in(study: Study, pinned: Setting) -> Setting:
    """Return the setting that `recommendation` gives for these conditions, without its figures."""
    return study.generator.optimum(pinned, _CAUTION)


def _in_conditions(study: Study, pinned: Setting, conditions: Collection[str]) -> Recommendation:
    optimum, surrogates = best_in(study, pinned), study.surrogates
    best_arm = study.best_arm(study.options.tolerance)
    rivals = rivals_of(optimum, surrogates, pinned, best_arm.tolerance)
    selection = best_arm.among([optimum, *(surrogates.cube.setting_at(x, pinned) for x in rivals)])
    if selection.feasibility[0] < selection.least:
        raise _nothing_feasible(study, "setting in these conditions")
    pick = _described(study, optimum, selection, 0)
    # A parameter that is only held has been chosen, so the baseline keeps its own value of it.
    baseline = _baseline_in(study.record, {n: v for n, v in pinned.items() if n in conditions})
    return _compared(study, pick, baseline, [optimum], selection) if baseline else pick


def _nothing_feasible(study: Study, what: str) -> ResultsNeededError:
    if unknown := [c.expression for c in study.record.config.limits if math.isnan(c.bound)]:
        return ResultsNeededError(
            f"The bounds of {unknown} are unknown, as the baseline has no result for them. "
            "Complete a trial of the baseline with these metrics first."
        )
    return ResultsNeededError(
        f"No {what} is likely to meet {[c.expression for c in study.record.config.limits]}. Run "
        "more trials that report these metrics, or loosen a constraint."
    )


def _described(study: Study, setting: Setting, selection: Selection, place: int) -> Recommendation:
    """Return the recommendation of a setting that has this place in the selection."""
    record = study.record
    is_tested = setting in record.settings
    runs = int(record.tally.counts[record.settings.index(setting)]) if is_tested else 0
    draws = record.config.objective.sign * selection.objective.draws[:, place]
    limits = zip(record.config.limits, selection.margins, strict=True)
    return Recommendation(
        parameters=setting,
        mean=float(draws.mean()),
        interval=_interval(draws),
        runs=runs,
        tested=runs > 0,
        confidence=float(selection.chances[place]),
        tolerance=selection.tolerance,
        bonferroni=None,
        constraints=tuple(_standing(limit, margin, place) for limit, margin in limits),
    )


def _standing(limit: Limit, margin: Outlook, place: int) -> Standing:
    own = margin.draws[:, place]
    values, wider = (
        limit.bound + limit.quantity.sign * m for m in (own, margin.widened().draws[:, place])
    )
    # Where a metric jumps, a few draws beyond the edge would carry the mean away.
    estimate, chance = float(np.median(values)), float((own >= 0).mean())
    return Standing(limit.expression, estimate, _interval(wider), limit.bound, chance)


def _baseline_in(record: TrialRecord, conditions: Setting) -> Setting | None:
    """Return the baseline's setting in these conditions; None unless it has a result."""
    if record.baseline is None or not record.tally.counts[record.baseline]:
        return None
    return record.space.read(record.setting(record.baseline) | conditions)


def _compared(
    study: Study, pick: Recommendation, baseline: Setting, arms: list[Setting], selection: Selection
) -> Recommendation:
    """Return the pick with its improvement. `arms` are the selection's first settings."""
    setting = dict(pick.parameters)
    if baseline not in arms:  # drawn apart, since it may be no rival for the confidence
        arms = [setting, baseline]
        selection = study.best_arm(pick.tolerance).among(arms)
    draws, place = selection.objective.draws, arms.index(baseline)
    gains = draws[:, arms.index(setting)] - draws[:, place]
    interval = _interval(gains)
    return replace(
        pick,
        improvement=float(gains.mean()),
        improvement_interval=interval,
        beats_baseline=bool(interval[0] > 0 or selection.feasibility[place] < _SURELY_INFEASIBLE),
    )


def _interval(draws: Array) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.025, 0.975]).tolist()
    return low, high


def trust_table(study: Study, metric: str | None = None) -> pd.DataFrame:
    """Return a row for each simulation and one for none, about the objectives or one metric."""
    surrogates, config = study.surrogates, study.record.config
    quantities = config.objectives if metric is None else (config.named(metric),)
    sources = [surrogates.sources[q] for q in quantities if q in surrogates.sources]
    fits = pd.DataFrame(
        [{n: e.held_out_r2 for n, e in zip(t.names, t.predictors, strict=True)} for t in sources]
    ).mean()
    if all(map(surrogates.has_results, quantities)):
        table = pd.DataFrame(study.generator.trust(quantities))
    else:
        table = pd.DataFrame({"weight": 1 / (len(fits) + 1)}, index=[*fits.index, NO_SIMULATION])
    table = table.reindex(pd.Index([*study.options.simulations, NO_SIMULATION], name="simulation"))
    return table.fillna({"weight": 0.0}).assign(emulator_r2=fits.astype(float))
