"""Say in plain words what a study has found."""

import math

import numpy as np

from ax_priorbo.analysis.digits import percent, rounded, spelt
from ax_priorbo.analysis.pick import Pick
from ax_priorbo.analysis.view import View, runs_of
from ax_priorbo.engine.recommendation import Recommendation
from ax_priorbo.engine.record.objectives import OptimizationConfig

_UNTRIED = "Settings that were never tried may be better still."


def in_words(best: Recommendation, config: OptimizationConfig, *, at: bool = False) -> list[str]:
    """Return for a terminal what to expect of the recommended setting, and how sure that is.

    `at` says that it is for given conditions.
    """
    low, high = best.interval
    # Further digits would lie well within the interval.
    digits = 1 + math.ceil(
        math.log10(max(abs(best.mean), high - low, 1e-300) / max(high - low, 1e-300))
    )
    mean, lower, upper = (f"{value:.{min(max(digits, 3), 8)}g}" for value in (best.mean, low, high))
    return [
        f"{_expectation(config.objective.name, mean, lower, upper)} {_how_often(best)}.",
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
    return [
        f"{expectation} {_how_often(best)}{runs}.",
        _conditions(view) if view.surrogates.changes else _gain(view, pick, best),
        " ".join([_chances(pick, best, view.config, tolerance, at), *_advice(best)]),
    ]


def _conditions(view: View) -> str:
    """Say what the pick of a changing plant is for. No old run compares with it."""
    now = "The plant may drift, so this is for now." * view.surrogates.drifts
    if not (context := view.record.space.context):
        return now
    names = " and ".join(map(view.units.bare, context))
    return f"This is for the {names} of the latest run; the schedule has others. {now}".rstrip()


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


def _gain(view: View, pick: Pick, best: Recommendation) -> str:
    """Compare the pick with the baseline's results or, without any, with the first result."""
    record, done = view.record, view.runs[view.runs["status"] == "done"]
    baseline = view.node.experiment.status_quo
    own = done[[baseline is not None and record.trials[p].arm == baseline.name for p in done.index]]
    number = record.numbers[(own if len(own) else done).index[0]]
    runs = done[done["arm"] == record.arms[number]]
    name = f"the {'baseline' if len(own) else 'first setting'} ({runs_of(record, number)})"
    if number == pick.number:
        return f"This is {name}: no other has proved better so far."
    start = float(runs["value"].mean())
    gain, width = best.mean - start, best.interval[1] - best.interval[0]
    change = _change(view, gain, start, width)
    measured = view.units.amount(min(rounded(start, width), spelt(start), key=len), view.name)
    verb = "gave" if len(runs) == 1 else "averaged"
    sentence = f"That is {change} {name}, which {verb} {measured}"
    if not runs["feasible"].all():
        return f"{sentence} but broke a limit."
    if number not in pick.numbers:
        return f"{sentence} but lies outside the search space."
    gains = pick.draws[:, pick.place] - pick.draws[:, pick.numbers.index(number)]
    is_sure = np.quantile(view.quantity.sign * gains, 0.025) >= 0
    return f"{sentence}." if is_sure else f"{sentence}. The difference may be only noise."


def _change(view: View, gain: float, start: float, width: float) -> str:
    """Return such words as "2.5 MW (12 %) more than", to the digits that `width` leaves."""
    if (size := rounded(abs(gain), max(width, abs(gain) / 100))) == "0":
        return "about the same as"
    words = view.units.amount(size, view.name)
    if start * (start + gain) > 0:
        share = 100 * abs(gain / start)
        # A cost that has fallen by 99.7 % has not fallen by 100 %.
        words += f" ({rounded(share, min(share, 100 - share) if share < 100 else share)} %)"
    return f"{words} {'more' if gain > 0 else 'less'} than"
