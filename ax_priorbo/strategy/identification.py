"""The end of a study: when to stop searching, which setting to repeat, and when that is enough.

With a named rule this is Moosbauer's algorithm 7. With `auto`, the joint posterior decides.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import takewhile

from ax.exceptions.core import OptimizationComplete

from ax_priorbo.replication import bonferroni, ocba_allocation
from ax_priorbo.strategy.history import History
from ax_priorbo.strategy.judge import Judge
from ax_priorbo.strategy.plan import Plan
from ax_priorbo.strategy.probing import probe

_LEAST_SHARE, _MOST_SHARE = 0.1, 0.4  # of the budget, for `auto`
_NEGLIGIBLE_GAIN = 0.25  # of the tolerance
_USUAL_CONFIDENCE, _USUAL_SHARE = 0.9, 0.2  # if no confidence is asked for
_DEGREES_TO_CONCLUDE = 4


class Identification:
    """The decisions of the last phase, for one suggestion.

    Args:
        plan: The study's.
        history: Its trials.
        judge: Makes the judge for a tolerance; it is called only if one is needed.
        size: The number of parameters being tuned.
    """

    def __init__(
        self, plan: Plan, history: History, judge: Callable[[float | None], Judge], size: int
    ) -> None:
        self._plan, self._history, self._make_judge, self._size = plan, history, judge, size
        self._left = math.inf if plan.budget is None else plan.budget - len(history.records)
        self.can_repeat = bool((history.allowed & history.tested).any())

    @cached_property
    def _judge(self) -> Judge:
        plan = self._plan
        # With no confidence to stop at, runs are there to be used, and any difference counts.
        exacting = plan.confidence is None and plan.tolerance is None
        return self._make_judge(0.0 if exacting else plan.tolerance)

    def check_budget(self) -> None:
        """Raise `OptimizationComplete` if no trial is left."""
        if self._left > 0:
            return
        wanted, reached = self._plan.confidence, ""
        if wanted is not None and self._history.tested.any():
            if self._is_sure():
                raise OptimizationComplete(self._conclusion())
            reached = f" before identification was complete, at {self._figures()}"
        raise OptimizationComplete(
            f"The budget of {self._plan.budget} trials is spent{reached}. Call `recommend`, or "
            "`revise(client, budget=...)` to go on."
        )

    def is_due(self) -> bool:
        """Whether to stop searching. Once begun, identification lasts until the budget changes."""
        plan, history = self._plan, self._history
        if not plan.identifies or not history.tested.any():
            return False
        budget = plan.budget or 0
        if plan.confidence is None:
            in_last_part = self.can_repeat and self._left <= round(_USUAL_SHARE * budget)
            return in_last_part and self._judge.selection.confidence < _USUAL_CONFIDENCE
        records = [record for record in reversed(history.records.values()) if record]
        records = list(takewhile(lambda record: record.get("budget") == plan.budget, records))
        if records and records[0]["phase"] == "identify":
            return True
        if plan.kept_share is not None:
            return self.can_repeat and self._left <= round(plan.kept_share * budget)
        if self._has_converged([r["gain"] for r in records if "gain" in r]):
            return True
        if not self.can_repeat or self._left > max(_MOST_SHARE * budget, 2):
            return False
        if self._left <= max(round(_LEAST_SHARE * budget), 2):
            return True
        # Half of what is left must be expected to do, since the forecast is only an average.
        return self._judge.forecast(int(self._left) // 2) < plan.confidence

    def next_setting(self) -> int | None:
        """Return the setting to run again, or None to search, as nothing feasible is known.

        Raises:
            OptimizationComplete: If the confidence is reached, or no run could raise it.
        """
        history = self._history
        if self._plan.confidence is not None and not history.in_call:  # or the batch would be lost
            if self._is_sure():
                raise OptimizationComplete(self._conclusion())
            if not self.can_repeat and self._judge.pick is not None:
                raise OptimizationComplete(
                    f"Identification ends at {self._figures()}: no setting can run again, as each "
                    "has SEM 0 or keeps failing. Call `recommend`, or widen the tolerance."
                )
        if not self.can_repeat:
            return None
        if self._sample_means_doubt() and (history.allowed & history.tally.contending).any():
            # One run at a time, so that no run is spent after the confidence is reached.
            tally = replace(history.tally, counts=history.tally.counts + history.pending)
            tolerance, allowed = self._judge.tolerance, history.allowed
            return int(ocba_allocation(tally, 1, tolerance=tolerance, allowed=allowed).argmax())
        if self._judge.pick is None:
            return None
        confirming = self._confirming_run(with_pending=True)
        return self._judge.next_run() if confirming is None else confirming

    def _has_converged(self, gains: list[float]) -> bool:
        """Whether none of the latest searches, newest first, expected a gain that matters."""
        needed = max(2 * self._size, 5)
        return (
            len(gains) >= needed and max(gains[:needed]) < _NEGLIGIBLE_GAIN * self._judge.tolerance
        )

    def _is_sure(self) -> bool:
        assert self._plan.confidence is not None
        return (
            not self._sample_means_doubt()
            and self._judge.selection.confidence >= self._plan.confidence
            and self._confirming_run(with_pending=False) is None
        )

    def _sample_means_doubt(self) -> bool:
        if self._plan.is_auto or self._plan.confidence is None:
            return False
        return not self._bonferroni() >= self._plan.confidence

    def _bonferroni(self) -> float:
        return bonferroni(self._history.tally, tolerance=self._judge.tolerance)

    def _confirming_run(self, *, with_pending: bool) -> int | None:
        """No claim is to rest on a single run of the pick, or on noise that was never measured."""
        history, pick = self._history, self._judge.pick
        runs = history.tally.counts + with_pending * history.pending
        if pick is not None and history.allowed[pick] and runs[pick] < 2:
            return pick
        return probe(history, _DEGREES_TO_CONCLUDE, with_pending=with_pending)

    def _figures(self) -> str:
        text = f"a confidence of {self._judge.selection.confidence:.3f}"
        if not self._plan.is_auto:
            text += f", or {self._bonferroni():.3f} from sample means"
        return f"{text} (wanted: {self._plan.confidence:g}, within {self._judge.tolerance:.3g})"

    def _conclusion(self) -> str:
        return (
            f"Identification is complete after {len(self._history.records)} trials, with "
            f"{self._figures()}. Call `recommend`, or `revise` to search on."
        )
