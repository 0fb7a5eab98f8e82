"""The end of a study: when to stop searching, which setting to repeat, and when that is enough.

With a named rule this is Moosbauer's algorithm 7. With `auto`, the joint posterior decides.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from ax_priorbo.arrays import Mask
from ax_priorbo.engine.errors import StudyCompleteError
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.plan import Tolerance
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.scheduling.best_arm import BestArm
from ax_priorbo.engine.scheduling.noise_probes import probe
from ax_priorbo.engine.scheduling.pareto_arms import ParetoArms
from ax_priorbo.replication import bonferroni, ocba_allocation

MakeContest = Callable[[Tolerance], BestArm | ParetoArms]

_LEAST_SHARE, _MOST_SHARE = 0.1, 0.4  # of the budget, for `auto`
_NEGLIGIBLE_GAIN = 0.25  # of the tolerance
_USUAL_CONFIDENCE, _USUAL_SHARE = 0.9, 0.2  # if no confidence is asked for
_DEGREES_TO_CONCLUDE = 4
_MANY_RUNS, _NEGLIGIBLE_RISE = 1000, 0.01  # of the confidence, by so many


class Identification:
    """The decisions of the last phase, for one suggestion.

    Args:
        options: The study's.
        record: Its trials.
        allowed: Which of their settings may run again.
        contest: Makes the joint posterior for a tolerance; it is called only if one is needed.
        may_end: Whether reaching the confidence ends the study now.
    """

    def __init__(
        self,
        options: Options,
        record: TrialRecord,
        allowed: Mask,
        contest: MakeContest,
        may_end: bool,
    ) -> None:
        self._options, self._record, self._allowed = options, record, allowed
        self._make_contest, self._may_end = contest, may_end
        self._left = math.inf if options.budget is None else options.budget - len(record.notes)
        self._by_sample_means = not (options.replicates_by_model or record.config.is_multiple)
        self.can_repeat = bool((allowed & record.comparable).any())

    @cached_property
    def _contest(self) -> BestArm | ParetoArms:
        options = self._options
        # With no confidence to stop at, runs are there to be used, and any difference counts.
        exacting = options.confidence is None and options.tolerance is None
        return self._make_contest(0.0 if exacting else options.tolerance)

    @property
    def _tolerance(self) -> float:
        """That of the only objective."""
        return self._contest.tolerances[self._record.config.objective.name]

    @cached_property
    def _is_flat(self) -> bool:
        """Whether every result is the same, which says nothing of where the best setting is."""
        record = self._record
        values = ({r.value for r in runs if not r.is_pending} for runs in record.runs_by_objective)
        return max(map(len, values)) == 1 < (record.tally.counts > 0).sum()

    def check_budget(self) -> None:
        """Raise `StudyCompleteError` if no trial is left."""
        if self._left > 0:
            return
        wanted, reached = self._options.confidence, "."
        if wanted is not None and self._record.comparable.any():
            if not self._is_flat and self._is_sure():
                raise StudyCompleteError(self._conclusion())
            reached = ", and every result is the same." if self._is_flat else self._shortfall()
        raise StudyCompleteError(
            f"The budget of {self._options.budget} trials is spent{reached} Call `recommend`, or "
            "`revise(client, budget=...)` to go on."
        )

    def is_due(self) -> bool:
        """Whether to stop searching. Once begun, identification lasts until the budget changes."""
        options, record = self._options, self._record
        if not options.identifies or not record.comparable.any() or self._is_flat:
            return False
        budget = options.budget or 0
        if options.confidence is None:
            in_last_part = self.can_repeat and self._left <= round(_USUAL_SHARE * budget)
            return in_last_part and self._contest.selection.confidence < _USUAL_CONFIDENCE
        newest_first = filter(None, reversed(record.notes.values()))
        recent = list(takewhile(lambda notes: notes.get("budget") == options.budget, newest_first))
        if recent and recent[0]["phase"] == "identify":
            return True
        if options.kept_share is not None:
            return self.can_repeat and self._left <= round(options.kept_share * budget)
        if self._has_converged([notes["gain"] for notes in recent if "gain" in notes]):
            return True
        if not self.can_repeat or self._left > max(_MOST_SHARE * budget, 2):
            return False
        if self._left <= max(round(_LEAST_SHARE * budget), 2):
            return True
        # Half of what is left must be expected to do, since the forecast is only an average.
        runs = int(self._left) // 2
        if len(self._run_once(with_pending=True)) > runs:
            return True
        return self._contest.forecast(runs, self._allowed) < options.confidence

    def next_setting(self) -> int | None:
        """Return the setting to run again, or None to search, as nothing feasible is known.

        Raises:
            StudyCompleteError: If the confidence is reached, or no run could raise it.
        """
        record = self._record
        if self._is_flat:
            return None
        if self._options.confidence is not None and self._may_end:
            if self._is_sure():
                raise StudyCompleteError(self._conclusion())
            if not self.can_repeat and self._contest.picks:
                raise StudyCompleteError(
                    f"Identification ends at {self._figures()}: no setting can run again, as each "
                    "has SEM 0, keeps failing or was abandoned. Call `recommend`, or widen the "
                    "tolerance."
                )
            if self._hinges_on_abandoned():
                raise StudyCompleteError(
                    f"Identification ends at {self._figures()}: the doubt that is left is about a "
                    "setting that was abandoned. Call `recommend`, or attach a run of that setting."
                )
        if not self.can_repeat:
            return None
        if self._sample_means_doubt() and (self._allowed & record.tally.contending).any():
            # One run at a time, so that no run is spent after the confidence is reached.
            tally = replace(record.tally, counts=record.tally.counts + record.pending)
            tolerance, allowed = self._tolerance, self._allowed
            return int(ocba_allocation(tally, 1, tolerance=tolerance, allowed=allowed).argmax())
        if not self._contest.picks:
            return None
        confirming = self._confirming_run(with_pending=True)
        return self._contest.next_run(self._allowed) if confirming is None else confirming

    def _has_converged(self, gains: list[float | list[float]]) -> bool:
        """Whether none of the latest searches, newest first, expected a gain that matters."""
        needed = max(2 * len(self._record.space.tunable), 5)
        # Earlier searches may have had other objectives.
        gains = [gain for gain in gains if np.size(gain) == len(self._record.config.objectives)]
        if len(gains) < needed:
            return False
        negligible = _NEGLIGIBLE_GAIN * np.array([*self._contest.tolerances.values()])
        return bool((np.array(gains[:needed]) < negligible).all())

    def _hinges_on_abandoned(self) -> bool:
        """Whether a study without a budget would repeat the other settings for ever, in vain."""
        given_up = self._record.abandoned & self._record.comparable
        if self._options.budget is not None or not given_up.any() or not self._contest.picks:
            return False
        contest, allowed = self._contest, self._allowed
        return bool(
            contest.selection.confidence < (self._options.confidence or 0)
            and given_up[contest.next_run(allowed | given_up)]
            and contest.forecast(_MANY_RUNS, allowed)
            < contest.forecast(1, allowed) + _NEGLIGIBLE_RISE
        )

    def _is_sure(self) -> bool:
        assert self._options.confidence is not None
        return (
            not self._sample_means_doubt()
            and self._contest.selection.confidence >= self._options.confidence
            and self._confirming_run(with_pending=False) is None
        )

    def _sample_means_doubt(self) -> bool:
        if not self._by_sample_means or self._options.confidence is None:
            return False
        return not self._bonferroni() >= self._options.confidence

    def _bonferroni(self) -> float:
        return bonferroni(self._record.tally, tolerance=self._tolerance)

    def _confirming_run(self, *, with_pending: bool) -> int | None:
        """No claim is to rest on a single run of a pick, or on noise that was never measured."""
        record, contest = self._record, self._contest
        # Of several picks, those in doubt come first, and the rest only once there is a claim.
        is_claimed = contest.selection.confidence >= (self._options.confidence or _USUAL_CONFIDENCE)
        if (once := self._run_once(with_pending)) and (is_claimed or len(contest.picks) == 1):
            return once[0]
        return probe(record, self._allowed, _DEGREES_TO_CONCLUDE, with_pending=with_pending)

    def _run_once(self, with_pending: bool) -> list[int]:
        """Return the picks that have a single run, and could have another."""
        runs = self._record.tally.counts + with_pending * self._record.pending
        return [pick for pick in self._contest.picks if self._allowed[pick] and runs[pick] < 2]

    def _figures(self) -> str:
        text = f"a confidence of {self._contest.selection.confidence:.3f}"
        if self._by_sample_means:
            text += f", or {self._bonferroni():.3f} from sample means"
        within = f"{self._tolerance:.3g}"
        if self._record.config.is_multiple:
            within = " and ".join(f"{t:.3g} in {n}" for n, t in self._contest.tolerances.items())
        return f"{text} (wanted: {self._options.confidence:g}, within {within})"

    def _shortfall(self) -> str:
        return f" before identification was complete, at {self._figures()}. {self._why_unsure()}"

    def _why_unsure(self) -> str:
        """The confidence is only one of the conditions, so it may well have been reached."""
        contest, is_front = self._contest, self._record.config.is_multiple
        if not contest.picks:
            return "No tested setting is likely to meet the limits."
        if contest.selection.confidence < (self._options.confidence or 0):
            return f"Another setting may still be {'on the front' if is_front else 'the best'}."
        if self._run_once(with_pending=False):
            which = "a setting on the front" if is_front else "the best setting"
            return f"That figure rests on a single run of {which}."
        if self._sample_means_doubt():
            return "This replication rule also needs the sample means to reach it."
        return "That figure rests on too few repeated runs to know the noise."

    def _conclusion(self) -> str:
        return (
            f"Identification is complete after {len(self._record.notes)} trials, with "
            f"{self._figures()}. Call `recommend`, or `revise` to search on."
        )
