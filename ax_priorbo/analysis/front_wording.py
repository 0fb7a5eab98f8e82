"""Say in plain words what a study with several objectives has found."""

from ax_priorbo.analysis.digits import percent, rounded
from ax_priorbo.analysis.units import Units
from ax_priorbo.analysis.view import runs_of
from ax_priorbo.engine.recommendation import Front, TradeOff
from ax_priorbo.engine.record.record import TrialRecord


def expected(each: TradeOff, name: str) -> str:
    """Return one objective's mean, with its 95 % interval in brackets."""
    low, high = each.interval[name]
    width = max(high - low, abs(each.mean[name]) / 1000)
    return "{} ({} to {})".format(
        *(rounded(value, width) for value in (each.mean[name], low, high))
    )


def front_in_words(front: Front, record: TrialRecord, units: Units, *, at: bool) -> list[str]:
    """Return how sure the list is, and how it stands against the baseline.

    `at` says that it is for given conditions.
    """
    within = " and ".join(
        f"{units.amount(rounded(tolerance, tolerance), name)} in {units.bare(name)}"
        for name, tolerance in front.tolerance.items()
    )
    limits = bool(record.config.strict().limits)
    rival = "other setting compared in these conditions" if at else "other tested setting"
    subject = "all of these are" if front.settings[1:] else "this setting is"
    sentences = [
        f"The chance is {percent(front.confidence)} that {subject} on the front, and that no "
        f"{rival} is missing from it. A setting is on the front if "
        f"{'it meets the limits, and no other within them' if limits else 'no other'} is as good "
        f"in every objective and clearly better in one. Differences of up to {within} do not "
        "count. Settings that were never tried may be better still.",
        *_with_baseline(front, record),
    ]
    if any(each.runs < 2 for each in front.settings):
        sentences.append(
            "If the plant is noisy, run the one you choose again before you rely on it."
        )
    return sentences


def _with_baseline(front: Front, record: TrialRecord) -> list[str]:
    if (number := record.baseline) is None:
        return []
    name, settings = f"the baseline ({runs_of(record, number)})", front.settings
    if not (gains := [e.improvement_interval for e in settings if e.improvement_interval]):
        return [f"There is no result of {name} to compare with."]
    if any(each.parameters == record.setting(number) for each in settings):
        return [f"The front includes {name}: no setting has beaten it in every objective yet."]
    better = sum(all(low > 0 for low, _ in gain.values()) for gain in gains)
    count = {0: "None of them is", 1: "One of them is", len(gains): "Each is"}
    if len(gains) == 1:
        count = {0: "It is not", 1: "It is"}
    subject = count.get(better, f"{better} of them are")
    return [f"{subject} clearly better than {name} in every objective."]
