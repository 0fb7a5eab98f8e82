"""Pick a setting from joint posterior draws, and see what further runs would add."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ax_priorbo.arrays import Array, Counts, Mask
from ax_priorbo.replication.lookahead import CANDIDATES, contenders, most_telling, updated_means
from ax_priorbo.replication.outlook import Outlook

_CAUTION = 0.05  # settings are compared by this quantile of their objective
_PREFERRED_FEASIBILITY = 0.95
# Nor is a setting picked whose chance trails another's by this much. The few draws in which a far
# better result was an outlier would otherwise decide, once they pass the quantile.
_MOST_SHORTFALL = 0.8


class Selection:
    """A choice among settings.

    A setting is *right* in a draw if it meets every constraint there, and no other that does is
    better by more than `tolerance`.

    Args:
        objective: Higher is better.
        margins: For each constraint, by how much it is met; drawn jointly with the objective.
        tolerance: In the objective's units.
        least: The feasibility that the pick must have.
        common: Draws of one objective for all settings alike. They replace as many of the others
            in means and intervals, but make no setting any more likely to be right.

    Attributes:
        objective: `widened`, for means and intervals. The comparisons use it as it was given.
        margins: As given.
        chances: Each setting's probability of being right.
        feasibility: Each setting's probability of meeting every constraint.
    """

    def __init__(
        self,
        objective: Outlook,
        margins: Sequence[Outlook],
        tolerance: float,
        least: float = 0.5,
        common: Array | None = None,
    ) -> None:
        self.least = least
        self._objective, self.margins, self.tolerance = objective, margins, tolerance
        self.objective = objective.widened(common)
        feasible = np.ones(objective.draws.shape, dtype=bool)
        for margin in margins:
            feasible &= margin.draws >= 0
        self._worth = np.where(feasible, objective.draws, -np.inf)
        self._right = feasible & (self._worth + tolerance >= self._worth.max(axis=1, keepdims=True))
        self.chances, self.feasibility = self._right.mean(axis=0), feasible.mean(axis=0)

    @cached_property
    def pick(self) -> int | None:
        """The setting with the best cautious estimate; None if all probably break a constraint.

        By its mean alone, one lucky run would beat a setting that many runs have confirmed.
        """
        cautious = np.quantile(self._objective.draws, _CAUTION, axis=0)
        for least in (max(_PREFERRED_FEASIBILITY, self.least), self.least):
            if (safe := self.feasibility >= least).any():
                safe &= self.chances >= self.chances[safe].max() - _MOST_SHORTFALL
                return int(np.where(safe, cautious, -np.inf).argmax())
        return None

    @property
    def picks(self) -> Counts:
        """The pick, if there is one."""
        return np.array([] if self.pick is None else [self.pick], dtype=np.int64)

    @property
    def confidence(self) -> float:
        """The probability that the pick is right."""
        return 0.0 if self.pick is None else float(self.chances[self.pick])

    def next_run(self, pending: Counts, allowed: Mask) -> int:
        """Return the allowed setting whose next runs are expected to raise the confidence most.

        Args:
            pending: The runs of each setting that are under way.
            allowed: Which settings may run again; at least one.
        """
        picks = np.argsort(-self.chances, kind="stable")[: 2 * CANDIDATES]
        outlooks, candidates = (
            (self._objective, *self.margins),
            self._contenders(CANDIDATES, allowed),
        )
        return most_telling(outlooks, self._right[:, picks], candidates, pending)

    def forecast(self, runs: int, allowed: Mask) -> float:
        """Return the confidence to be expected after `runs` more, spread over the contenders.

        Every draw in turn is the truth: its runs update the means linearly, the best mean is
        picked, and the draw says whether that is right. Constraints stay as uncertain as they are.
        """
        if runs < 1 or self.pick is None or not allowed.any():
            return self.confidence
        tried = self._contenders(min(runs, CANDIDATES), allowed)
        updated = updated_means(self._objective, tried, runs)
        safe = self.feasibility >= min(self.feasibility[self.pick], _PREFERRED_FEASIBILITY)
        picks = np.where(safe, updated, -np.inf).argmax(axis=1)
        return max(float(self._right[np.arange(len(picks)), picks].mean()), self.confidence)

    def _contenders(self, most: int, allowed: Mask) -> Counts:
        """Return the pick, and the settings that are most often the best when it is wrong."""
        pick = int(self.chances.argmax()) if self.pick is None else self.pick
        winners = self._worth[~self._right[:, pick]].argmax(axis=1)
        threats = np.bincount(winners, minlength=len(allowed)) + self.chances
        threats[pick] = np.inf
        return contenders(threats, len(winners), most, allowed)
