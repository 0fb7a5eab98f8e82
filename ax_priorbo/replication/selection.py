"""Pick a setting from joint posterior draws, and see what further runs would add."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ax_priorbo.replication.tally import Array, Counts, Mask

_CAUTION = 0.05  # settings are compared by this quantile of their objective
_PREFERRED_FEASIBILITY = 0.95
_CANDIDATES, _FANTASIES, _HORIZONS = 10, 64, (2, 8)
_LOOKAHEAD_DRAWS = 2048


class Outlook(NamedTuple):
    """What is believed of one quantity at n settings.

    Attributes:
        draws: `S x n` joint posterior draws of its true values, in random order.
        noise: `n` deviations of a single run.
        borrowed: The share of each value's precision that comes from other settings and from the
            simulations, rather than from its own runs.
    """

    draws: Array
    noise: Array
    borrowed: Array | float = 0.0

    def widened(self) -> "Outlook":
        """Return the outlook with each variance raised by its `borrowed` share.

        What is borrowed holds only as far as the model does, and the leading settings are those
        where it errs most in their favour. Neighbours share that error, so it concerns their
        values far more than their differences.
        """
        means = self.draws.mean(axis=0)
        return Outlook(means + (self.draws - means) * np.sqrt(1 + self.borrowed), self.noise)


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
        self.objective = objective.widened()
        if common is not None:
            self.objective.draws[: len(common)] = common[:, None]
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
                return int(np.where(safe, cautious, -np.inf).argmax())
        return None

    @property
    def confidence(self) -> float:
        """The probability that the pick is right."""
        return 0.0 if self.pick is None else float(self.chances[self.pick])

    def next_run(self, pending: Counts, allowed: Mask) -> int:
        """Return the allowed setting whose next runs are expected to raise the confidence most.

        Each imagined result reweighs the draws. One run alone seldom changes the pick, and then
        adds nothing on average, so the rise for each run is taken over the next few as well.

        Args:
            pending: The runs of each setting that are under way.
            allowed: Which settings may run again; at least one.
        """
        candidates = self._contenders(_CANDIDATES, allowed)
        picks = np.argsort(-self.chances, kind="stable")[: 2 * _CANDIDATES]
        right = self._right[:_LOOKAHEAD_DRAWS, picks].astype(np.float32)
        rng = np.random.default_rng(0)
        awaited = np.zeros((_FANTASIES, len(right)), dtype=np.float32)
        for setting in pending.nonzero()[0].tolist():
            awaited += self._log_likelihoods(setting, pending[setting], self._errors(rng))
        before = softmax(awaited, axis=1) @ right
        held = np.arange(_FANTASIES), before.argmax(axis=1)
        errors = self._errors(rng)

        def rise(setting: int, runs: int) -> float:
            after = softmax(awaited + self._log_likelihoods(setting, runs, errors), axis=1) @ right
            # The second term is tiny. It breaks ties for the run that says most about the pick.
            moved = np.square(after[held] - before[held])
            return float((after.max(axis=1) - after[held] + 1e-3 * moved).mean()) / runs

        return max(candidates.tolist(), key=lambda s: max(rise(s, runs) for runs in _HORIZONS))

    def forecast(self, runs: int, allowed: Mask) -> float:
        """Return the confidence to be expected after `runs` more, spread over the contenders.

        Every draw in turn is the truth: its runs update the means linearly, the best mean is
        picked, and the draw says whether that is right. Constraints stay as uncertain as they are.
        """
        if runs < 1 or self.pick is None or not allowed.any():
            return self.confidence
        tried = self._contenders(min(runs, _CANDIDATES), allowed)
        apart = self._objective.draws - (means := self._objective.draws.mean(axis=0))
        covariance = apart[:, tried].T @ apart / len(apart)
        noise = self._objective.noise[tried] / np.sqrt(runs / len(tried))
        errors = noise * np.random.default_rng(0).standard_normal((len(apart), len(tried)))
        gain = np.linalg.pinv(covariance[:, tried] + np.diag(noise**2), hermitian=True) @ covariance
        updated = means + (apart[:, tried] + errors) @ gain
        safe = self.feasibility >= min(self.feasibility[self.pick], _PREFERRED_FEASIBILITY)
        picks = np.where(safe, updated, -np.inf).argmax(axis=1)
        return max(float(self._right[np.arange(len(picks)), picks].mean()), self.confidence)

    def _contenders(self, most: int, allowed: Mask) -> Counts:
        """Return the pick, and the settings that are most often the best when it is wrong."""
        pick = int(self.chances.argmax()) if self.pick is None else self.pick
        winners = self._worth[~self._right[:, pick]].argmax(axis=1)
        threats = np.bincount(winners, minlength=len(allowed)) + self.chances
        threats[pick] = np.inf
        ranked = np.argsort(-threats, kind="stable")
        ranked = ranked[allowed[ranked]][:most]
        return ranked[: max(1, int((threats[ranked] >= 0.02 * len(winners)).sum()))]

    def _errors(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal((1 + len(self.margins), _FANTASIES))

    def _log_likelihoods(self, setting: int, runs: int, errors: Array) -> Array:
        """Return `fantasies x draws`: the first draws serve as truths for the imagined runs."""
        total = np.zeros((_FANTASIES, min(len(self._right), _LOOKAHEAD_DRAWS)), dtype=np.float32)
        for outlook, error in zip((self._objective, *self.margins), errors, strict=True):
            values = outlook.draws[:_LOOKAHEAD_DRAWS, setting]
            # A result far sharper than the draws are spread would leave only one of them.
            deviation = max(outlook.noise[setting] / np.sqrt(runs), 0.05 * values.std())
            if deviation > 0:
                scaled = ((values - values.mean()) / deviation).astype(np.float32)
                seen = scaled[:_FANTASIES] + error.astype(np.float32)
                total -= np.square(seen[:, None] - scaled) / 2
        return total  # type: ignore[return-value]
