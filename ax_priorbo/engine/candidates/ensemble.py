"""Rounds of a small ensemble of length-scales (Mohammadi et al., algorithm 3).

Five length-scales each propose a setting, unless it is too close to an earlier one. Two more then
refine around the length-scale that did best. The trials' notes say where a round stands.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ax_priorbo.engine.candidates.generator import Suggestion
from ax_priorbo.engine.record.record import TrialRecord

_SIZE = 5
_SHORTEST, _LONGEST = 1e-3, 1.0  # on the unit cube; the paper's box is ten times as wide
_RADIUS_ENDS = 0.7  # of the study
_ROUNDS_A_PARAMETER = 15  # the study's length, if it has no budget


def lengths_of(round_: int, seed: int) -> list[float]:
    """Return a round's ascending length-scales, a Latin hypercube on their logarithm."""
    places = (np.arange(_SIZE) + np.random.default_rng([seed, round_]).random(_SIZE)) / _SIZE
    return (_SHORTEST * (_LONGEST / _SHORTEST) ** places).tolist()


def around(lengths: list[float], winner: int) -> tuple[float, float]:
    """Return the values a third of the way to the winner's neighbours, or the range's ends."""
    best = lengths[winner]
    below = best + (lengths[winner - 1] - best) / 3 if winner > 0 else _SHORTEST
    above = best + (lengths[winner + 1] - best) / 3 if winner < _SIZE - 1 else _LONGEST
    return below, above


class Ensemble:
    """Chooses the length-scale of the next trial.

    Args:
        record: The trials so far.
        suggest: Returns the suggestion of a length-scale. Its note `ensemble` has the
            `distance` to the nearest trial, and the `spacing` of the best result from its nearest.
        budget: The study's.
        seed: For the length-scales.
    """

    def __init__(
        self,
        record: TrialRecord,
        suggest: Callable[[float], Suggestion],
        budget: int | None,
        seed: int,
    ) -> None:
        self._record, self._suggest, self._seed = record, suggest, seed
        self._budget, self._size = budget, len(record.space.tunable)
        self._rounds: dict[int, dict[int, dict[str, Any]]] = defaultdict(dict)
        for trial, notes in record.notes.items():
            if "ensemble" in notes:
                self._rounds[notes["ensemble"]["round"]][trial] = notes["ensemble"]

    def propose(self) -> Suggestion:
        """Go on with the latest round, or refine one whose results are in, or begin another."""
        latest = max(self._rounds, default=0)
        last = [*self._rounds[latest].values()][-1] if latest else None
        if last and last["stage"] == "spread" and (run := self._spread(latest, last["index"] + 1)):
            return run
        for number in self._rounds:
            if run := self._refine(number):
                return run
        run = self._spread(latest + 1, 0)
        assert run is not None
        return run

    def _spread(self, number: int, first: int) -> Suggestion | None:
        """Return the first suggestion outside the radius; a round gets at least its farthest."""
        rejected = []
        for index, length in [*enumerate(lengths_of(number, self._seed))][first:]:
            run = self._run(length, round=number, stage="spread", index=index)
            if (notes := run.notes.get("ensemble")) is None:
                return run
            notes["radius"] = self._radius(number, notes["spacing"])
            if notes["distance"] > notes["radius"]:
                return run
            rejected.append((notes, run))
        if first > 0:
            return None
        notes, run = max(rejected, key=lambda pair: pair[0]["distance"])
        notes["stage"] = "farthest"
        return run

    def _refine(self, number: int) -> Suggestion | None:
        trials = self._rounds[number]
        spread = [run for run in self._record.runs if "index" in trials.get(run.trial, ())]
        done = sum(notes["stage"] == "refine" for notes in trials.values())
        if done == 2 or not spread or any(run.is_pending for run in spread):
            return None
        winner = max(spread, key=lambda run: self._record.tally.means[run.setting])
        lengths = around(lengths_of(number, self._seed), trials[winner.trial]["index"])
        return self._run(lengths[done], round=number, stage="refine")

    def _radius(self, number: int, spacing: float) -> float:
        """Return equation 3, counted in trials if there is a budget and in rounds if not."""
        if not self._rounds:
            return spacing / 2
        began, notes = next(iter(self._rounds[min(self._rounds)].items()))
        progress = (number - 1) / (_ROUNDS_A_PARAMETER * self._size)
        if self._budget is not None:
            progress = (len(self._record.notes) - began) / max(self._budget - began, 1)
        return float(notes["spacing"] / 2 * max(1 - progress / _RADIUS_ENDS, 0))

    def _run(self, length: float, **notes: object) -> Suggestion:
        run = self._suggest(length)
        # A fallback or a safe start has no such note, and stands outside the rounds.
        run.notes.get("ensemble", {}).update(notes, length=length)
        return run
