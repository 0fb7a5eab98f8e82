"""An experiment's trials as the replication rules see them: numbered settings and their runs."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from ax.core import Arm, Data, Experiment, GeneratorRun
from ax.core.trial_status import TrialStatus

from ax_priorbo.replication.tally import Counts, Mask, Run, Tally
from ax_priorbo.strategy.outcomes import Outcome
from ax_priorbo.strategy.screening import Screening

METADATA_KEY = "ax_priorbo"

Record = Mapping[str, Any]
"""What the strategy noted in a trial's generator run; empty for an attached trial."""

_MOST_FAILURES = 3  # in a row, after which a setting is left alone


class History:
    """The trials so far, with those of the present call counted as pending.

    Args:
        experiment: Its trials.
        data: Their results, if not the experiment's own.
        in_call: What this call of `get_next_trials` has suggested already.
        fixed: Parameter values that a replicate must have.
        are_safe: Says which of some settings may run; by default, all.

    Attributes:
        arms: The distinct settings, whose places number them.
        runs: The trials that have not failed. Values have the sign that makes higher better.
        records: By trial.
        failures: The setting of each trial that failed, was abandoned or gave no usable objective.
    """

    def __init__(
        self,
        experiment: Experiment,
        data: Data | None = None,
        in_call: Sequence[GeneratorRun] = (),
        fixed: Mapping[str, object] | None = None,
        are_safe: Callable[[Sequence[Arm]], Mask] | None = None,
    ) -> None:
        self.screening = Screening(experiment, data)
        self.goal, self.in_call, self._fixed = self.screening.goal, len(in_call), fixed or {}
        self._space, self._are_safe = experiment.search_space, are_safe
        self.arms: list[Arm] = []
        self.runs: list[Run] = []
        self.records: dict[int, Record] = {}
        self.failures: list[int] = []
        self._numbers: dict[str, int] = {}
        self._failures_in_a_row: Counter[int] = Counter()
        self._attempts: Counter[int] = Counter()
        self._doubted: list[int] = []
        self._measured: list[list[Outcome]] = []
        for index, trial in sorted(experiment.trials.items()):
            self.records[index] = record_of(trial.generator_runs)
            for arm in trial.arms:
                self._add(index, arm, arm.name, trial.status)
        for index, run in enumerate(in_call, start=max(experiment.trials, default=-1) + 1):
            self.records[index] = record_of([run])
            for arm in run.arms:
                self._add(index, arm, "", TrialStatus.CANDIDATE)

    def _add(self, trial: int, arm: Arm, name: str, status: TrialStatus) -> None:
        setting = self._numbers.setdefault(arm.signature, len(self.arms))
        if setting == len(self.arms):
            self.arms.append(arm)
            self._measured.append([])
        self._attempts[setting] += 1
        outcome = self.screening.outcomes.get((trial, name), {})
        value, sem = self.goal.objective.of(outcome)
        if (trial, name) in self.screening.doubted:
            self._doubted.append(setting)
            return
        if not math.isnan(value):
            self._failures_in_a_row[setting] = 0
            self._measured[setting].append(outcome)
        elif status.is_terminal:
            self._failures_in_a_row[setting] += 1
            self.failures.append(setting)
            return
        record = self.records[trial]
        round_ = trial if record.get("phase") == "search" else record.get("round")
        self.runs.append(Run(trial, setting, self.goal.objective.sign * value, sem**2, round_))

    @cached_property
    def inside(self) -> Mask:
        """Which settings lie in the present search space."""
        return np.array([self._space.check_membership(a.parameters) for a in self.arms], dtype=bool)

    @cached_property
    def contending(self) -> Mask:
        """Which settings are inside, and break no outcome constraint on average."""
        return self.inside & np.array([*map(self._seems_feasible, self._measured)], dtype=bool)

    @cached_property
    def tally(self) -> Tally:
        """The sample statistics of all results."""
        return Tally.of(self.runs, self.contending)

    @cached_property
    def pending(self) -> Counts:
        """How many runs of each setting are under way."""
        settings = np.array([run.setting for run in self.runs if run.is_pending], dtype=np.int64)
        return np.bincount(settings, minlength=len(self.arms))

    @cached_property
    def tested(self) -> Mask:
        """Which settings are inside and have a result."""
        return self.inside & (self.tally.counts > 0)

    @cached_property
    def allowed(self) -> Mask:
        """Which settings may run again."""
        exact = np.array([any(map(self._is_exact, runs)) for runs in self._measured], dtype=bool)
        # A first result may yet come with SEM 0, unless all so far say that the plant is noisy.
        noisy = self.tested.any() and not exact.any()
        return (self.tested | (self.pending > 0) & noisy) & self._runnable & ~exact

    @cached_property
    def vouched(self) -> Mask:
        """Which settings have met every limit in every run, and were attached or came first."""
        attached = {0, *(run.setting for run in self.runs if not self.records[run.trial])}
        limits = self.goal.strict().limits
        sound = [
            bool(runs) and all(c.margin(c.quantity.of(run)[0]) >= 0 for c in limits for run in runs)
            for runs in self._measured
        ]
        return np.array([s in attached and met for s, met in enumerate(sound)], dtype=bool)

    @property
    def breaches(self) -> list[bool]:
        """For each result of a trial suggested as safe, whether it broke a limit."""
        limits = self.goal.strict().limits
        return [
            any(limit.margin(limit.quantity.of(outcome)[0]) < 0 for limit in limits)
            for (trial, _), outcome in self.screening.outcomes.items()
            if self.records[trial].get("safety")
        ]

    @property
    def unconfirmed(self) -> list[int]:
        """The settings whose only run gave a result too good to believe."""
        return [s for s in self._doubted if self._attempts[s] == 1 and self._runnable[s]]

    @property
    def awaited(self) -> list[Arm]:
        """The settings inside the space with a run under way."""
        return [self.arms[setting] for setting in (self.inside & (self.pending > 0)).nonzero()[0]]

    @property
    def tried(self) -> int:
        """How many settings have a result or await one."""
        return len({run.setting for run in self.runs})

    @property
    def seems_quiet(self) -> bool:
        """Whether two or more replicates have shown no noise at all."""
        repeats = (self.tally.counts - 1).clip(0)
        return bool(repeats.sum() >= 2 and not self.tally.variances[repeats > 0].any())

    @cached_property
    def _runnable(self) -> Mask:
        fitting = [
            self._fixed.items() <= arm.parameters.items()
            and self._failures_in_a_row[setting] < _MOST_FAILURES
            for setting, arm in enumerate(self.arms)
        ]
        runnable = self.inside & np.array(fitting, dtype=bool)
        if self._are_safe is not None and (unsure := runnable & ~self.vouched).any():
            runnable[unsure] = self._are_safe([self.arms[s] for s in unsure.nonzero()[0]])
        return runnable

    def _is_exact(self, outcome: Outcome) -> bool:
        return all(outcome[name][1] == 0 for name in self.goal.signatures if name in outcome)

    def _seems_feasible(self, runs: Sequence[Outcome]) -> bool:
        return all(
            np.nansum([limit.margin(limit.quantity.of(run)[0]) for run in runs]) >= 0
            for limit in self.goal.limits
        )


def record_of(generator_runs: Sequence[GeneratorRun]) -> Record:
    """Return the record in a trial's generator runs."""
    metadata = generator_runs[0].gen_metadata if generator_runs else None
    return (metadata or {}).get(METADATA_KEY, {})
