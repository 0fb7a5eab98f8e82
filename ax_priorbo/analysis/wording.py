"""Say in plain words what a study has found."""

import math

from ax_priorbo.analysis.comparison import with_baseline, with_start
from ax_priorbo.analysis.digits import percent, rounded
from ax_priorbo.analysis.pick import Pick
from ax_priorbo.analysis.units import Units
from ax_priorbo.analysis.view import View, runs_of
from ax_priorbo.engine.recommendation import Recommendation
from ax_priorbo.engine.record.objectives import OptimizationConfig
from ax_priorbo.engine.study import Study

_UNTRIED = "Settings that were never tried may be better still."


def in_words(best: Recommendation, study: Study, *, at: bool = False) -> list[str]:
    """Return for a terminal what to expect of the recommended setting, and how sure that is.

    `at` says that it is for given conditions.
    """
    config, (low, high) = study.record.config, best.interval
    # Further digits would lie well within the interval.
    digits = 1 + math.ceil(
        math.log10(max(abs(best.mean), high - low, 1e-300) / max(high - low, 1e-300))
    )
    mean, lower, upper = (f"{value:.{min(max(digits, 3), 8)}g}" for value in (best.mean, low, high))
    return [
        f"{_expectation(config.objective.name, mean, lower, upper)} {_how_often(best)}.",
        *with_baseline(best, study.record, Units(study)),
        _confidence(best, config, f"{best.tolerance:.2g}", at),
        *_advice(best),
    ]


def findings(view: View) -> list[str]:
    """Return the same for the report: with units, the setting's runs, and the gain."""
    pick, units, name = view.pick, view.units, view.name
    assert pick is not None
    assert pick.best is not None
    best, (low, high) = pick.best, pick.best.interval
    mean, lower, upper = (rounded(value, high - low) for value in (best.mean, low, high))
    expectation = _expectation(units.bare(name), units.amount(mean, name), lower, upper)
    at = bool(view.record.space.context)
    runs = f" ({runs_of(view.record, pick.number)})" * best.tested
    tolerance = units.amount(rounded(best.tolerance, best.tolerance), name)
    gain = with_baseline(best, view.record, units)
    if view.surrogates.changes:
        gain.append(conditions(view))
    elif best.improvement is None:
        gain.insert(0, with_start(view, pick, best))
    return [
        f"{expectation} {_how_often(best)}{runs}.",
        " ".join(gain),
        " ".join([_chances(pick, best, view.config, tolerance, at), *_advice(best)]),
    ]


def conditions(view: View) -> str:
    """Say what the pick of a changing plant is for. No old run compares with it."""
    now = "The plant may drift, so this is for now." * view.surrogates.drifts
    if not (context := view.record.space.context):
        return now
    names = " and ".join(map(view.units.bare, context))
    others = "" if view.config.is_multiple else "; the schedule has others"
    return f"This is for the {names} of the latest run{others}. {now}".rstrip()


def _rivals(tolerance: str, at: bool, within: str = "") -> str:
    if at:
        return f"no other setting{within} is better by more than {tolerance} in these conditions."
    return f"no other tested setting{within} is better by more than {tolerance}. {_UNTRIED}"


def _expectation(name: str, mean: str, low: str, high: str) -> str:
    return f"Expect {name} to average {mean} there (95 % interval: {low} to {high})."


def _how_often(best: Recommendation) -> str:
    if not best.runs:
        return "The setting has not been run"
    return f"The setting has been run {'once' if best.runs == 1 else f'{best.runs} times'}"


def _confidence(best: Recommendation, config: OptimizationConfig, tolerance: str, at: bool) -> str:
    limits = "it meets the constraints, and that " * bool(config.limits)
    return f"The chance is {percent(best.confidence)} that {limits}{_rivals(tolerance, at)}"


def _chances(
    pick: Pick, best: Recommendation, config: OptimizationConfig, tolerance: str, at: bool
) -> str:
    """Keep the two apart, or a safe pick with close rivals would read as a dangerous one."""
    if not config.limits:
        return _confidence(best, config, tolerance, at)
    return (
        f"The chance is {percent(pick.selection.feasibility[pick.place])} that it meets the "
        f"constraints on average, and {percent(best.confidence)} that it does and that "
        + _rivals(tolerance, at, " within them")
    )


def _advice(best: Recommendation) -> list[str]:
    return ["If the plant is noisy, run it again before you rely on it."] * (best.runs == 1)
