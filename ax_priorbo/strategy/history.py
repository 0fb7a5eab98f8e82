"""An experiment's trials as the replication rules see them: numbered settings and their runs."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from ax.core import Arm, Data, Experiment, GeneratorRun

from ax_priorbo.replication.tally import Counts, Mask, Run, Tally
from ax_priorbo.strategy.goal import goal_of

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

    Attributes:
        arms: The distinct settings, whose places number them.
        runs: The trials that have not failed. Values have the sign that makes higher better.
        records: By trial.
    """

    def __init__(
        self,
        experiment: Experiment,
        data: Data | None = None,
        in_call: Sequence[GeneratorRun] = (),
        fixed: Mapping[str, object] | None = None,
    ) -> None:
        self.goal, self.in_call, self._fixed = goal_of(experiment), len(in_call), fixed or {}
        self._space = experiment.search_space
        self.arms: list[Arm] = []
        self.runs: list[Run] = []
        self.records: dict[int, Record] = {}
        self._numbers: dict[str, int] = {}
        self._failures: list[int] = []
        self._measured: list[list[Mapping[str, tuple[float, float]]]] = []
        results = _results(experiment, experiment.data if data is None else data)
        for index, trial in sorted(experiment.trials.items()):
            self.records[index] = record_of(trial.generator_runs)
            for arm in trial.arms:
                self._add(index, arm, results.get((index, arm.name), {}), trial.status.is_terminal)
        for index, run in enumerate(in_call, start=max(experiment.trials, default=-1) + 1):
            self.records[index] = record_of([run])
            for arm in run.arms:
                self._add(index, arm, {}, ended=False)

    def _add(
        self, trial: int, arm: Arm, metrics: Mapping[str, tuple[float, float]], ended: bool
    ) -> None:
        setting = self._numbers.setdefault(arm.signature, len(self.arms))
        if setting == len(self.arms):
            self.arms.append(arm)
            self._failures.append(0)
            self._measured.append([])
        value, sem = metrics.get(self.goal.signature, (math.nan, math.nan))
        if not math.isnan(value):
            self._failures[setting] = 0
            self._measured[setting].append(metrics)
        elif ended:
            self._failures[setting] += 1
            return
        record = self.records[trial]
        round_ = trial if record.get("phase") == "search" else record.get("round")
        self.runs.append(Run(trial, setting, self.goal.sign * value, sem**2, round_))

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
        fitting = [self._fixed.items() <= arm.parameters.items() for arm in self.arms]
        sound = np.array(fitting, dtype=bool) & (np.array(self._failures) < _MOST_FAILURES)
        return (self.tested | self.inside & (self.pending > 0) & noisy) & sound & ~exact

    @property
    def unanswered(self) -> list[Arm]:
        """The settings that a search must take as pending, among them those that only failed.

        The same data would otherwise suggest a failed setting again for ever.
        """
        awaited = self.inside & ((self.pending > 0) | (self.tally.counts == 0))
        return [self.arms[setting] for setting in awaited.nonzero()[0]]

    @property
    def tried(self) -> int:
        """How many settings have a result or await one."""
        return len({run.setting for run in self.runs})

    @property
    def seems_quiet(self) -> bool:
        """Whether two or more replicates have shown no noise at all."""
        repeats = (self.tally.counts - 1).clip(0)
        return bool(repeats.sum() >= 2 and not self.tally.variances[repeats > 0].any())

    def _is_exact(self, metrics: Mapping[str, tuple[float, float]]) -> bool:
        return all(metrics[name][1] == 0 for name in self.goal.signatures if name in metrics)

    def _seems_feasible(self, runs: Sequence[Mapping[str, tuple[float, float]]]) -> bool:
        for limit in self.goal.limits:
            complete = [run for run in runs if limit.weights.keys() <= run.keys()]
            if sum(limit.margin({k: run[k][0] for k in limit.weights}) for run in complete) < 0:
                return False
        return True


def record_of(generator_runs: Sequence[GeneratorRun]) -> Record:
    """Return the record in a trial's generator runs."""
    metadata = generator_runs[0].gen_metadata if generator_runs else None
    return (metadata or {}).get(METADATA_KEY, {})


def _results(
    experiment: Experiment, data: Data
) -> dict[tuple[int, str], dict[str, tuple[float, float]]]:
    """Return the finite means with their SEMs that the models see, by trial, arm and metric."""
    results: dict[tuple[int, str], dict[str, tuple[float, float]]] = {}
    rows = data.full_df
    if rows.empty:
        return results
    steps = rows["step"].to_numpy(float) if "step" in rows else np.full(len(rows), np.nan)
    columns = ["trial_index", "arm_name", "metric_signature", "mean", "sem"]
    table = [*zip(*(rows[column].tolist() for column in columns), strict=True)]
    for row in steps.argsort(kind="stable"):  # so that the last step counts
        trial, arm, metric, mean, sem = table[row]
        status = experiment.trials[trial].status
        final = status.is_completed or (status.expecting_data and math.isnan(steps[row]))
        if final and math.isfinite(mean):
            results.setdefault((trial, arm), {})[metric] = (mean, sem)
    return results
