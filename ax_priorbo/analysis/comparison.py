"""Say how the recommended setting compares with the one that the study started from."""

import numpy as np

from ax_priorbo.analysis.digits import rounded, spelt
from ax_priorbo.analysis.pick import Pick
from ax_priorbo.analysis.units import Units
from ax_priorbo.analysis.view import View, runs_of
from ax_priorbo.engine.recommendation import Recommendation
from ax_priorbo.engine.record.record import TrialRecord


def with_baseline(best: Recommendation, record: TrialRecord, units: Units) -> list[str]:
    """Return the sentences on the recommendation's `improvement`; none without a baseline."""
    if (number := record.baseline) is None:
        return []
    name, objective = f"the baseline ({runs_of(record, number)})", record.config.objective
    if best.improvement is None or best.improvement_interval is None:
        return [f"There is no result of {name} to compare with."]
    if best.parameters == record.setting(number):
        return [f"This is {name}: no setting has beaten it yet."]
    (low, high), gain = best.improvement_interval, objective.sign * best.improvement
    width = max(high - low, abs(gain) / 100)
    sentences = [
        f"That is {_change(units, objective.name, gain, best.mean - gain, width)} {name}.",
        f"The improvement's 95 % interval is {rounded(low, width)} to {rounded(high, width)}.",
    ]
    if not best.beats_baseline:
        sentences.append("No setting has clearly beaten the baseline yet.")
    runs = [run for run, n in zip(record.outcomes, record.numbers, strict=True) if n == number]
    if any(map(record.breaks, runs)):
        sentences.append("The baseline broke a limit.")
    elif best.beats_baseline and low <= 0:
        sentences.append("The baseline is expected to break a limit.")
    if not record.inside[number]:
        sentences.append("The baseline lies outside the search space.")
    return sentences


def with_start(view: View, pick: Pick, best: Recommendation) -> str:
    """Compare with the first result, or with those of a baseline that the models cannot place."""
    record, done = view.record, view.runs[view.runs["status"] == "done"]
    own = done[[record.trials[place].is_baseline for place in done.index]]
    number = record.numbers[(own if len(own) else done).index[0]]
    runs = done[done["arm"] == record.arms[number]]
    name = f"the {'baseline' if len(own) else 'first setting'} ({runs_of(record, number)})"
    if number == pick.number:
        return f"This is {name}: no other has proved better so far."
    start = float(runs["value"].mean())
    gain, width = best.mean - start, best.interval[1] - best.interval[0]
    change = _change(view.units, view.name, gain, start, width)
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


def _change(units: Units, name: str, gain: float, start: float, width: float) -> str:
    """Return such words as "2.5 MW (12 %) more than", to the digits that `width` leaves."""
    if (size := rounded(abs(gain), max(width, abs(gain) / 100))) == "0":
        return "about the same as"
    words = units.amount(size, name)
    if start * (start + gain) > 0:
        share = 100 * abs(gain / start)
        # A cost that has fallen by 99.7 % has not fallen by 100 %.
        words += f" ({rounded(share, min(share, 100 - share) if share < 100 else share)} %)"
    return f"{words} {'more' if gain > 0 else 'less'} than"
