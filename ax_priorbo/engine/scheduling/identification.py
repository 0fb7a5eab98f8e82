"""The end of a study: when to stop searching, which setting to repeat, and when that is enough.

With a named rule this is Moosbauer's algorithm 7. With `auto`, the joint posterior decides.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import takewhile

from ax_priorbo.engine.errors import StudyCompleteError
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.scheduling.best_arm import BestArm
from ax_priorbo.engine.scheduling.noise_probes import probe
from ax_priorbo.replication import bonferroni, ocba_allocation
from ax_priorbo.replication.tally import Mask

MakeBestArm = Callable[[float | None], BestArm]

_LEAST_SHARE, _MOST_SHARE = 0.1, 0.4  # of the budget, for `auto`
_NEGLIGIBLE_GAIN = 0.25  # of the tolerance
_USUAL_CONFIDENCE, _USUAL_SHARE = 0.9, 0.2  # if no confidence is asked for
_DEGREES_TO_CONCLUDE = 4


class Identification:
    """The decisions of the last phase, for one suggestion.

    Args:
        options: The study's.
        record: Its trials.
        allowed: Which of their settings may run again.
        best_arm: Makes the joint posterior for a tolerance; it is called only if one is needed.
        may_end: Whether reaching the confidence ends the study now.
    """

    def __init__(
        self,
        options: Options,
        record: TrialRecord,
        allowed: Mask,
        best_arm: MakeBestArm,
        may_end: bool,
    ) -> None:
        self._options, self._record, self._allowed = options, record, allowed
        self._make_best_arm, self._may_end = best_arm, may_end
        self._left = math.inf if options.budget is None else options.budget - len(record.notes)
        self.can_repeat = bool((allowed & record.tested).any())

    @cached_property
    def _best_arm(self) -> BestArm:
        options = self._options
        # With no confidence to stop at, runs are there to be used, and any difference counts.
        exacting = options.confidence is None and options.tolerance is None
        return self._make_best_arm(0.0 if exacting else options.tolerance)

    @cached_property
    def _is_flat(self) -> bool:
        """Whether every result is the same, which says nothing of where the best setting is."""
        tally = self._record.tally
        values = {run.value for run in self._record.runs if not run.is_pending}
        return len(values) == 1 < (tally.counts > 0).sum()

    def check_budget(self) -> None:
        """Raise `StudyCompleteError` if no trial is left."""
        if self._left > 0:
            return
        wanted, reached = self._options.confidence, "."
        if wanted is not None and self._record.tested.any():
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
        if not options.identifies or not record.tested.any() or self._is_flat:
            return False
        budget = options.budget or 0
        if options.confidence is None:
            in_last_part = self.can_repeat and self._left <= round(_USUAL_SHARE * budget)
            return in_last_part and self._best_arm.selection.confidence < _USUAL_CONFIDENCE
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
        return self._best_arm.forecast(int(self._left) // 2, self._allowed) < options.confidence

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
            if not self.can_repeat and self._best_arm.pick is not None:
                raise StudyCompleteError(
                    f"Identification ends at {self._figures()}: no setting can run again, as each "
                    "has SEM 0 or keeps failing. Call `recommend`, or widen the tolerance."
                )
        if not self.can_repeat:
            return None
        if self._sample_means_doubt() and (self._allowed & record.tally.contending).any():
            # One run at a time, so that no run is spent after the confidence is reached.
            tally = replace(record.tally, counts=record.tally.counts + record.pending)
            tolerance, allowed = self._best_arm.tolerance, self._allowed
            return int(ocba_allocation(tally, 1, tolerance=tolerance, allowed=allowed).argmax())
        if self._best_arm.pick is None:
            return None
        confirming = self._confirming_run(with_pending=True)
        return self._best_arm.next_run(self._allowed) if confirming is None else confirming

    def _has_converged(self, gains: list[float]) -> bool:
        """Whether none of the latest searches, newest first, expected a gain that matters."""
        needed = max(2 * len(self._record.space.tunable), 5)
        return (
            len(gains) >= needed
            and max(gains[:needed]) < _NEGLIGIBLE_GAIN * self._best_arm.tolerance
        )

    def _is_sure(self) -> bool:
        assert self._options.confidence is not None
        return (
            not self._sample_means_doubt()
            and self._best_arm.selection.confidence >= self._options.confidence
            and self._confirming_run(with_pending=False) is None
        )

    def _sample_means_doubt(self) -> bool:
        if self._options.replicates_by_model or self._options.confidence is None:
            return False
        return not self._bonferroni() >= self._options.confidence

    def _bonferroni(self) -> float:
        return bonferroni(self._record.tally, tolerance=self._best_arm.tolerance)

    def _confirming_run(self, *, with_pending: bool) -> int | None:
        """No claim is to rest on a single run of the pick, or on noise that was never measured."""
        record, pick = self._record, self._best_arm.pick
        runs = record.tally.counts + with_pending * record.pending
        if pick is not None and self._allowed[pick] and runs[pick] < 2:
            return pick
        return probe(record, self._allowed, _DEGREES_TO_CONCLUDE, with_pending=with_pending)

    def _figures(self) -> str:
        text = f"a confidence of {self._best_arm.selection.confidence:.3f}"
        if not self._options.replicates_by_model:
            text += f", or {self._bonferroni():.3f} from sample means"
        return (
            f"{text} (wanted: {self._options.confidence:g}, within {self._best_arm.tolerance:.3g})"
        )

    def _shortfall(self) -> str:
        return f" before identification was complete, at {self._figures()}. {self._why_unsure()}"

    def _why_unsure(self) -> str:
        """The confidence is only one of the conditions, so it may well have been reached."""
        best_arm = self._best_arm
        if best_arm.pick is None:
            return "No tested setting is likely to meet the limits."
        if best_arm.selection.confidence < (self._options.confidence or 0):
            return "Another setting may still be the best."
        if self._record.tally.counts[best_arm.pick] < 2 and self._allowed[best_arm.pick]:
            return "That figure rests on a single run of the best setting."
        if self._sample_means_doubt():
            return "This replication rule also needs the sample means to reach it."
        return "That figure rests on too few repeated runs to know the noise."

    def _conclusion(self) -> str:
        return (
            f"Identification is complete after {len(self._record.notes)} trials, with "
            f"{self._figures()}. Call `recommend`, or `revise` to search on."
        )
