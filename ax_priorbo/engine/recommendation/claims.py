"""What the recommendations of one objective and of several have in common."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.engine.errors import InvalidInputError, ResultsNeededError
from ax_priorbo.engine.record.objectives import Limit
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.study import Study
from ax_priorbo.replication.outlook import Outlook

# In deviations. Where no run has been made, the best mean is often the model's greatest error.
CAUTION = 1.0
SURELY_INFEASIBLE = 0.05
_GIVE_CONTEXT = "Call recommend(client, at={})."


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


class Conditions(NamedTuple):
    """What a recommendation is for.

    Attributes:
        pinned: The values that its settings must have.
        given: Those that the baseline takes too. A parameter that is only held has been chosen, so
            the baseline keeps its own value of it.
    """

    pinned: Setting
    given: Setting


def conditions_of(study: Study, untested: bool, at: Mapping[str, Any] | None) -> Conditions | None:
    """Return those of `recommend`'s arguments, if any; or raise why it has no answer."""
    record = study.record
    if not (at is None or isinstance(at, Mapping)):
        raise InvalidInputError(f"`at` gives values by name, such as {{'sun': 0.7}}, not {at!r}.")
    pinned, names = (
        record.space.in_context(at or {}, _GIVE_CONTEXT),
        {*(at or ()), *record.space.context},
    )
    if not (record.comparable.any() or ((untested or names) and study.surrogates.can_predict)):
        wanted = " and ".join(repr(objective.name) for objective in record.config.objectives)
        raise ResultsNeededError(
            f"There is nothing to recommend yet. Complete a trial inside the search space with a "
            f"value for {wanted} first."
        )
    return Conditions(pinned, {n: v for n, v in pinned.items() if n in names}) if names else None


def nothing_feasible(study: Study, what: str) -> ResultsNeededError:
    """Return the error for when no such setting is likely to meet the limits."""
    limits = study.record.config.strict().limits
    if unknown := [c.expression for c in limits if math.isnan(c.bound)]:
        return ResultsNeededError(
            f"The bounds of {unknown} are unknown, as the baseline has no result for them. "
            "Complete a trial of the baseline with these metrics first."
        )
    return ResultsNeededError(
        f"No {what} is likely to meet {[c.expression for c in limits]}. Run "
        "more trials that report these metrics, or loosen a constraint."
    )


def runs_at(record: TrialRecord, setting: Setting) -> int:
    """Return how many results a setting has."""
    is_tested = setting in record.settings
    return int(record.tally.counts[record.settings.index(setting)]) if is_tested else 0


def standing_of(limit: Limit, margin: Outlook, place: int) -> Standing:
    """Return that of the setting which has this place in the draws of a limit's margin."""
    own = margin.draws[:, place]
    values, wider = (
        limit.bound + limit.quantity.sign * m for m in (own, margin.widened().draws[:, place])
    )
    # Where a metric jumps, a few draws beyond the edge would carry the mean away.
    estimate, chance = float(np.median(values)), float((own >= 0).mean())
    return Standing(limit.expression, estimate, interval_of(wider), limit.bound, chance)


def baseline_in(record: TrialRecord, conditions: Setting) -> Setting | None:
    """Return the baseline's setting in these conditions; None unless it has a result."""
    if record.baseline is None or not record.tally.counts[record.baseline]:
        return None
    return record.space.read(record.setting(record.baseline) | conditions)


def interval_of(draws: Array) -> tuple[float, float]:
    """Return where 95 % of the draws lie."""
    low, high = np.quantile(draws, [0.025, 0.975]).tolist()
    return low, high
