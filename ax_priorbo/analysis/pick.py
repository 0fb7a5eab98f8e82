"""The recommended setting or front. The cards and the report take it from here alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.engine.errors import ResultsNeededError, SpaceExhaustedError
from ax_priorbo.engine.recommendation import Front, Recommendation, TradeOffs, recommendation
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.study import Study
from ax_priorbo.replication.selection import Selection


@dataclass(frozen=True)
class Pick:
    """The recommendation among its rivals.

    Attributes:
        best: None if no setting can be recommended, since all seem to break a limit.
        settings: The `n` tested ones and then, if it is untested, the recommended one.
        numbers: Of each in the record; None for an untested one.
        draws: `S x n` joint draws of their objective, in its own units and sign.
        selection: Their chances.
    """

    best: Recommendation | None
    settings: list[Setting]
    numbers: list[int | None]
    draws: Array
    selection: Selection

    @property
    def place(self) -> int | None:
        """Where the recommended setting is among `settings`."""
        return None if self.best is None else self.settings.index(dict(self.best.parameters))

    @property
    def number(self) -> int | None:
        """Its number in the record, if there is one and it has been tested."""
        return None if self.place is None else self.numbers[self.place]


class Picks(NamedTuple):
    """The `front` among all settings `compared`. It is None if all seem to break a limit."""

    front: Front | None
    compared: TradeOffs


def picks_of(study: Study) -> Picks | None:
    """Return those of a study that has several objectives, and a setting with results for all.

    With a context, they are for the conditions of the latest result. None if nothing is safe there.
    """
    try:
        compared = TradeOffs(study, at=_latest_conditions(study))
    except (ResultsNeededError, SpaceExhaustedError):
        return None
    return Picks(compared.front() if len(compared.selection.picks) else None, compared)


def _latest_conditions(study: Study) -> Setting:
    record = study.record
    latest = next(r.setting for r in record.runs[::-1] if record.tested[r.setting])
    return {name: record.setting(latest)[name] for name in record.space.context}


def pick_of(study: Study) -> Pick:
    """Return the pick of a study that has one objective, and a result for it.

    With a context, it is for the conditions of the latest result, and has no rivals.
    """
    record, conditions = study.record, _latest_conditions(study)
    try:
        best = recommendation(study, at=conditions)
    except (ResultsNeededError, SpaceExhaustedError):
        best = None
    if best and conditions:
        setting = dict(best.parameters)
        alone = study.best_arm(study.options.tolerance).among([setting])
        number = record.settings.index(setting) if best.tested else None
        draws = record.config.objective.sign * np.asarray(alone.objective.draws)
        return Pick(best, [setting], [number], draws, alone)
    untested = [dict(best.parameters)] if best and not best.tested else []
    best_arm = study.best_arm(study.options.tolerance, *untested)
    return Pick(
        best=best,
        settings=record.settings_where(record.tested) + untested,
        numbers=best_arm.settings.tolist() + [None] * len(untested),
        draws=record.config.objective.sign * np.asarray(best_arm.selection.objective.draws),
        selection=best_arm.selection,
    )
