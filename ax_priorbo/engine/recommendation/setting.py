"""The setting to use, in a study with one objective."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ax_priorbo.engine.recommendation.claims import (
    CAUTION,
    SURELY_INFEASIBLE,
    Conditions,
    Standing,
    baseline_in,
    conditions_of,
    interval_of,
    nothing_feasible,
    runs_at,
    standing_of,
)
from ax_priorbo.engine.record.parameters import Setting, Value
from ax_priorbo.engine.scheduling.best_setting import rivals_of
from ax_priorbo.engine.study import Study
from ax_priorbo.replication import bonferroni
from ax_priorbo.replication.selection import Selection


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
    if conditions := conditions_of(study, untested, at):
        return _in_conditions(study, conditions)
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
        raise nothing_feasible(study, "setting" if untested else "tested setting")
    pick = _described(study, new or tested[place], selection, place)
    if baseline := baseline_in(record, {}):
        pick = _compared(study, pick, baseline, best_arm.arms, selection)
    if new is not None or study.options.plant.drift:
        return pick
    setting = int(best_arm.settings[place])
    from_means = bonferroni(record.tally, setting, tolerance=best_arm.tolerance)
    return pick if math.isnan(from_means) else replace(pick, bonferroni=from_means)


def best_in(study: Study, pinned: Setting) -> Setting:
    """Return the setting that `recommendation` gives for these conditions, without its figures."""
    return study.generator.optimum(pinned, CAUTION)


def _in_conditions(study: Study, conditions: Conditions) -> Recommendation:
    pinned = conditions.pinned
    optimum, surrogates = best_in(study, pinned), study.surrogates
    best_arm = study.best_arm(study.options.tolerance)
    rivals = rivals_of(optimum, surrogates, pinned, best_arm.tolerance)
    selection = best_arm.among([optimum, *(surrogates.cube.setting_at(x, pinned) for x in rivals)])
    if selection.feasibility[0] < selection.least:
        raise nothing_feasible(study, "setting in these conditions")
    pick = _described(study, optimum, selection, 0)
    baseline = baseline_in(study.record, conditions.given)
    return _compared(study, pick, baseline, [optimum], selection) if baseline else pick


def _described(study: Study, setting: Setting, selection: Selection, place: int) -> Recommendation:
    """Return the recommendation of a setting that has this place in the selection."""
    record, runs = study.record, runs_at(study.record, setting)
    draws = record.config.objective.sign * selection.objective.draws[:, place]
    limits = zip(record.config.limits, selection.margins, strict=True)
    return Recommendation(
        parameters=setting,
        mean=float(draws.mean()),
        interval=interval_of(draws),
        runs=runs,
        tested=runs > 0,
        confidence=float(selection.chances[place]),
        tolerance=selection.tolerance,
        bonferroni=None,
        constraints=tuple(standing_of(limit, margin, place) for limit, margin in limits),
    )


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
    interval = interval_of(gains)
    return replace(
        pick,
        improvement=float(gains.mean()),
        improvement_interval=interval,
        beats_baseline=bool(interval[0] > 0 or selection.feasibility[place] < SURELY_INFEASIBLE),
    )
