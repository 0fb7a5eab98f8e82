"""List the best trade-offs from joint posterior draws, and see what further runs would add."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ax_priorbo.arrays import Array, Counts, Mask
from ax_priorbo.replication.dominance import Dominance
from ax_priorbo.replication.lookahead import CANDIDATES, contenders, most_telling, updated_means
from ax_priorbo.replication.outlook import Outlook

_TIE = 1e-9  # of an error: a setting that adds nothing is left out, and a dominated one first


class FrontSelection:
    """What `Selection` is for one objective. `Dominance` defines the terms.

    A list of settings is *right* in a draw if all of them are on the front there, and every other
    feasible setting is matched by one of them. With one objective, that is a right pick.

    Args:
        objectives: Higher is better.
        margins: For each constraint, by how much it is met; drawn jointly with the objectives.
        tolerances: For each objective, in its units.
        thresholds: For each objective, the value that a setting must reach, or minus infinity.
        least: The feasibility that a listed setting must have.

    Attributes:
        chances: Each setting's probability of being on the front.
        feasibility: Each setting's probability of meeting every constraint and threshold.
    """

    def __init__(
        self,
        objectives: Sequence[Outlook],
        margins: Sequence[Outlook],
        tolerances: Array,
        thresholds: Array,
        least: float = 0.5,
    ) -> None:
        self._objectives, self._margins, self._rules = objectives, margins, (tolerances, thresholds)
        self._values = np.stack([objective.draws for objective in objectives], axis=-1)
        feasible = np.ones(objectives[0].draws.shape, dtype=bool)
        for margin in margins:
            feasible &= margin.draws >= 0
        self._drawn = drawn = Dominance(self._values, feasible, *self._rules)
        self.chances, self.feasibility = drawn.on_front.mean(axis=0), drawn.feasible.mean(axis=0)
        self._eligible = ((self.feasibility >= least) & (self.chances > 0)).nonzero()[0]

    @property
    def picks(self) -> Counts:
        """The listed settings; none if all probably break a constraint."""
        return self._eligible[self._lists[0]]

    @property
    def confidence(self) -> float:
        """The probability that the list is right."""
        return float((self._errors[:, 0] == 0).mean()) if len(self.picks) else 0.0

    def next_run(self, pending: Counts, allowed: Mask) -> int:
        """Return the allowed setting whose next runs are expected to remove the most errors.

        Errors are counted because a long list is seldom right as a whole, so that no single run
        would move the confidence. The arguments are those of `Selection.next_run`.
        """
        outlooks, payoffs = (*self._objectives, *self._margins), -self._errors.astype(np.float64)
        return most_telling(outlooks, payoffs, self._contenders(CANDIDATES, allowed), pending)

    def forecast(self, runs: int, allowed: Mask) -> float:
        """Return the confidence to be expected after `runs` more, as `Selection.forecast` does."""
        if runs < 1 or not len(self.picks) or not allowed.any():
            return self.confidence
        tried = self._contenders(min(runs, CANDIDATES), allowed)
        means = [updated_means(o, tried, runs, seed) for seed, o in enumerate(self._objectives)]
        believed = self._if_true(np.stack(means, axis=-1))
        chosen = believed.errors(self._eligible, self._lists).argmin(axis=1)
        right = self._errors[np.arange(len(chosen)), chosen] == 0
        return max(float(right.mean()), self.confidence)

    @cached_property
    def _lists(self) -> Mask:
        """`L x k` among the eligible: the list, and then those that one change would make of it.

        A setting joins or leaves while that lowers the errors to be expected. What the medians need
        counts as a sure error, or a stretch of the front with many close rivals would get none.
        """
        eligible, drawn = self._eligible, self._drawn
        listed = np.zeros(len(eligible), dtype=bool)
        if not len(eligible):
            return listed[None]
        by_medians = self._if_true(np.median(self._values, axis=0, keepdims=True))
        parts = [(d.matches(eligible), len(d.optimal)) for d in (drawn, by_medians)]
        costs = (1 - self.chances + _TIE * (2 - drawn.optimal.mean(axis=0)))[eligible]
        while True:
            worth = sum(_matched_alone(found, listed) / draws for found, draws in parts) - costs
            gains = np.where(listed, -worth, worth)
            if gains.max() <= 0:
                break
            listed[gains.argmax()] ^= True
        listed[costs.argmin()] |= not listed.any()
        closest = np.eye(len(listed), dtype=bool)[np.argsort(-gains, kind="stable")[:CANDIDATES]]
        swaps = [
            a ^ b for a in closest if (a & listed).any() for b in closest if (b > listed).any()
        ]
        return listed ^ np.array([np.zeros_like(listed), *closest, *swaps])

    @cached_property
    def _errors(self) -> Counts:
        """`S x L`."""
        return self._drawn.errors(self._eligible, self._lists)

    def _if_true(self, values: Array) -> Dominance:
        """Return the relations among the eligible ones, if they had these `S x n x m` values."""
        feasible = np.zeros(values.shape[:2], dtype=bool)
        feasible[:, self._eligible] = True
        return Dominance(values, feasible, *self._rules)

    def _contenders(self, most: int, allowed: Mask) -> Counts:
        """Return the settings that have a part in most errors, on either side of the comparison."""
        drawn, picks = self._drawn, self.picks
        threats, tolerances = np.zeros(len(allowed)), self._rules[0]
        draws, missed = (part[~drawn.matches(picks).any(axis=0)] for part in drawn.needed)
        np.add.at(threats, missed, 1)
        if len(picks):
            units = tolerances + self._values.std(axis=0).mean(axis=0) + 1e-300
            gaps = self._values[draws, missed, None] - self._values[draws[:, None], picks]
            np.add.at(threats, picks[(gaps / units).max(axis=-1).argmin(axis=1)], 1)
        for pick in picks.tolist():
            off = ~drawn.on_front[:, pick]
            no_worse = (self._values[off] >= self._values[off, pick, None]).all(axis=-1)
            threats += (no_worse & drawn.optimal[off]).sum(axis=0)
            threats[pick] += off.sum()
        return contenders(threats + self.chances, self._errors[:, 0].sum(), most, allowed)


def _matched_alone(matches: Mask, listed: Mask) -> Counts:
    """Return how many of `k x p` matches each setting alone gives the list, or would on joining."""
    times = matches[listed].sum(axis=0)
    alone = matches[:, times == 0].sum(axis=1)
    alone[listed] = matches[listed][:, times == 1].sum(axis=1)
    return alone
