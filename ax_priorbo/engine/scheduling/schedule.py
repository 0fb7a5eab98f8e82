"""Decide what the next trial is for: a new setting, or another run of an old one."""

from typing import Any, NamedTuple

from ax_priorbo.arrays import Mask
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.scheduling.identification import Identification, MakeContest
from ax_priorbo.engine.scheduling.noise_probes import probe_while_searching
from ax_priorbo.replication.rounds import replay, short_of


class Step(NamedTuple):
    """The number of the setting to repeat, or None for a new one; and what to note in the trial."""

    setting: int | None
    notes: dict[str, Any]


class Schedule:
    """The decisions about one trial.

    Args:
        options: The study's.
        record: Its trials.
        runnable: Which of their settings could run now.
        near: Which are within `max_step`. Only identification goes out of its way for another.
        contest: As for `Identification`, as is `may_end`.

    Attributes:
        allowed: Which settings may run again.
        is_initial: Whether initial trials are still due.
    """

    def __init__(
        self,
        options: Options,
        record: TrialRecord,
        runnable: Mask,
        near: Mask,
        contest: MakeContest,
        *,
        may_end: bool,
    ) -> None:
        self._options, self._record, self._runnable = options, record, runnable & near
        self._anywhere = runnable & record.repeatable
        self.allowed = self._anywhere & near
        self.is_initial = record.tried < options.initial_trials
        self._identification = Identification(options, record, self._anywhere, contest, may_end)

    def next_step(self, seed: int) -> Step:
        """Return the next step, or raise `StudyCompleteError`."""
        options, record, identification = self._options, self._record, self._identification
        identification.check_budget()
        if unconfirmed := [s for s in record.unconfirmed if self._runnable[s]]:
            return Step(unconfirmed[0], {"phase": "replicate"})
        if identification.is_due() and (setting := identification.next_setting()) is not None:
            return Step(self._destination(setting), {"phase": "identify"})
        if options.replication is None:
            return Step(None, {})
        if (rule := options.replication.play) is None:
            setting = None if self.is_initial else probe_while_searching(record, self.allowed)
            return Step(None, {}) if setting is None else Step(setting, {"phase": "replicate"})
        if short := short_of(options.replication.runs or 1, record.runs, self.allowed):
            return Step(short[0], {"phase": "replicate"})
        waiting = []
        for proposal in self._open_rounds():
            masks = {"contending": record.contending, "allowed": self.allowed}
            progress = replay(rule, record.runs, proposal, seed=seed, **masks)
            if progress.due:
                return Step(progress.due[0], {"phase": "replicate", "round": proposal})
            if progress.waiting:
                waiting.append(proposal)
        return Step(None, {"waiting": waiting})

    def rivals_to_new_setting(self) -> list[Setting]:
        """Return the settings whose replicate the acquisition function may prefer to a new one."""
        if not self._options.replicates_by_model or self._record.seems_quiet:
            return []
        return self._record.settings_where(self.allowed & self._record.tested)

    def step_if_exhausted(self) -> Step:
        """Return a replicate that is still worth running when no new setting is left, if any is."""
        identifies = self._options.identifies and self._record.comparable.any()
        setting = self._identification.next_setting() if identifies else None
        return Step(setting, {"phase": "identify"})

    def _destination(self, wanted: int) -> int:
        """Keep to the replicate that the latest trial stepped towards, or none might be reached."""
        notes = self._record.trials[-1].notes
        if notes.get("phase") == "identify" and "towards" in notes:
            for number in self._anywhere.nonzero()[0].tolist():
                if self._record.setting(number) == notes["towards"]:
                    return number
        return wanted

    def _open_rounds(self) -> list[int]:
        """Return the latest round, after those that were waiting for results when it began."""
        for trial, notes in reversed(self._record.notes.items()):
            if notes.get("phase") == "search":
                return [*notes.get("waiting", ()), trial]
        return []
