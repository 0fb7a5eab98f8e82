"""The one place that decides which results count, what is pending and what may run again."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ax_priorbo.arrays import Array, Counts, Mask
from ax_priorbo.engine.outcomes.outliers import Fate
from ax_priorbo.engine.record.objectives import Limit, OptimizationConfig, Quantity
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.results import Results
from ax_priorbo.engine.record.screening import Outlier, screened
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.engine.record.states import estimated, measured
from ax_priorbo.engine.record.trials import Notes, Outcome, Status, Trial
from ax_priorbo.replication.tally import Run, Tally
from ax_priorbo.sources import base

_MOST_FAILURES = 3  # or early stops in a row, after which a setting is left alone


@dataclass(frozen=True, kw_only=True, eq=False)
class TrialRecord:
    """A study's trials, with the distinct settings numbered in order of appearance.

    Attributes:
        settings: In today's terms; None for one that has no place among today's coordinates.
        numbers: Of each trial's setting.
        outcomes: For each trial, the measured values that count.
        estimates: For each trial, what it is taken to have reached if it was stopped early.
        outliers: The values of these two that lie far from the rest, or are left out for that.
    """

    space: SearchSpace
    config: OptimizationConfig
    trials: tuple[Trial, ...]
    settings: tuple[Setting | None, ...]
    numbers: tuple[int, ...]
    outcomes: tuple[Outcome, ...]
    estimates: tuple[Outcome, ...]
    outliers: tuple[Outlier, ...]

    @classmethod
    def of(
        cls, space: SearchSpace, config: OptimizationConfig, trials: Sequence[Trial], *, safe: bool
    ) -> Self:
        """Record trials that are given in order. `safe` says whether the limits are for safety."""
        config = config.strict() if safe else config
        distinct: dict[object, tuple[int, Setting | None]] = {}
        numbers = []
        for trial in trials:
            setting = space.read(trial.values)
            key = (setting is None, *(setting or trial.values).items())
            numbers.append(distinct.setdefault(key, (len(distinct), setting))[0])
        outcomes = measured(trials, config, safe=safe)
        # A stop needs no estimate if a breach explains it, or if its setting has a real result.
        known = {number for trial, number in zip(trials, numbers, strict=True) if trial.result()}
        stopped = [
            place
            for place, trial in enumerate(trials)
            if trial.status is Status.STOPPED
            and not outcomes[place]
            and numbers[place] not in known
        ]
        estimates = estimated(trials, stopped, config)
        values = [
            outcome or estimate for outcome, estimate in zip(outcomes, estimates, strict=True)
        ]
        found = screened(values, numbers, config)
        for run, quantity, _, fate in found:
            for metric in quantity.signatures if fate is not Fate.KEPT else ():
                values[run].pop(metric, None)
        return cls(
            space=space,
            config=config,
            trials=tuple(trials),
            settings=tuple(setting for _, setting in distinct.values()),
            numbers=tuple(numbers),
            outcomes=tuple(outcomes),
            estimates=tuple(estimates),
            outliers=tuple(found),
        )

    def setting(self, number: int) -> Setting:
        """Return a copy of a setting that has coordinates, as all do that are `inside`."""
        setting = self.settings[number]
        assert setting is not None
        return dict(setting)

    def settings_where(self, chosen: Mask) -> list[Setting]:
        """Return the `setting` of each chosen number."""
        return [*map(self.setting, chosen.nonzero()[0].tolist())]

    @cached_property
    def arms(self) -> dict[int, str]:
        """The name of each setting: that of its first trial."""
        pairs = zip(self.numbers[::-1], self.trials[::-1], strict=True)
        return {number: trial.arm for number, trial in pairs}

    @cached_property
    def notes(self) -> dict[int, Notes]:
        """By trial index. Its length is what counts against the budget."""
        return {trial.index: trial.notes for trial in self.trials}

    @cached_property
    def runs(self) -> list[Run]:
        """Those that have an objective or await one, with the sign that makes higher better."""
        return self.runs_by_objective[0]

    @cached_property
    def runs_by_objective(self) -> list[list[Run]]:
        """The `runs` of each objective; those of the first are `runs` itself."""
        return [[*self._runs_of(objective)] for objective in self.config.objectives]

    def _runs_of(self, objective: Quantity) -> Iterator[Run]:
        for place, trial in enumerate(self.trials):
            value, sem = objective.of(self.outcomes[place] if place in self._valued else {})
            if trial.status is Status.PENDING or not (math.isnan(value) or sem == math.inf):
                is_proposal = trial.notes.get("phase") == "search"
                round_ = trial.index if is_proposal else trial.notes.get("round")
                yield Run(trial.index, self.numbers[place], objective.sign * value, sem**2, round_)

    @cached_property
    def results(self) -> Results:
        """What the models are to learn from."""
        runs, indices, failures, ended, hyperparameters = [], [], [], [], None
        for place, trial in enumerate(self.trials):
            if trial.status is not Status.PENDING:
                hyperparameters = trial.notes.get("hyperparameters") or hyperparameters
            if (setting := self.settings[self.numbers[place]]) is None:
                continue
            if place in self._failed or self._is_unexplained_stop(place):
                failures.append(setting)
            if trial.status not in (Status.PENDING, Status.WITHDRAWN):
                ended.append(self._for_sources(place, setting))
            outcome = {**self.estimates[place], **self.outcomes[place]}
            if outcome or trial.status is Status.STOPPED:
                runs.append((setting, outcome))
                indices.append(trial.index)
        ages = tuple(indices[-1] + 1 - index for index in indices)
        learnt = tuple(runs), ages, tuple(failures), hyperparameters, tuple(ended)
        baseline = None if self.baseline is None else self.settings[self.baseline]
        return Results(self.space, self.config, *learnt, None if baseline in failures else baseline)

    @cached_property
    def baseline(self) -> int | None:
        """The number of the baseline's setting, if it has been attached and has coordinates."""
        numbers = (
            n for n, trial in zip(self.numbers, self.trials, strict=True) if trial.is_baseline
        )
        return next((number for number in numbers if self.settings[number] is not None), None)

    def _is_unexplained_stop(self, place: int) -> bool:
        """Whether only the model of failures can keep the search from a stopped run's setting."""
        return (
            self.trials[place].status is Status.STOPPED
            and any(objective.formula for objective in self.config.objectives)
            and not (self.outcomes[place] or self.tally.counts[self.numbers[place]])
        )

    def _for_sources(self, place: int, setting: Setting) -> base.Run:
        """Only final values go: a simulator should not be fitted to our estimates and stand-ins."""
        trial, outcome, objective = self.trials[place], self.outcomes[place], self.config.objective
        names = {reading.metric: reading.name or reading.metric for reading in trial.readings}
        names |= {t.signature: t.name for q in self.config.quantities for t in q.terms}
        final = [m for m in sorted(trial.result()) if m in outcome and outcome[m][1] != math.inf]
        metrics = {names[m]: outcome[m][0] for m in final}
        loss = -objective.sign * objective.of(outcome)[0] if place in self._valued else math.inf
        return base.Run(setting, metrics, trial.trace, trial.index, loss)

    @property
    def latest(self) -> Setting:
        """Where the plant is or is about to be: the values of the last trial not withdrawn."""
        ran = [trial for trial in self.trials if trial.status is not Status.WITHDRAWN]
        return {**self.space.backfill, **ran[-1].values} if ran else {}

    @cached_property
    def inside(self) -> Mask:
        """Which settings the present search space allows."""
        return np.array([s is not None and self.space.allows(s) for s in self.settings], dtype=bool)

    @cached_property
    def contending(self) -> Mask:
        """Which settings are inside, and break no outcome constraint on average."""
        return self.inside & self._on_average_within(self.config.limits)

    def _on_average_within(self, limits: Sequence[Limit]) -> Mask:
        return self._where(
            lambda runs: all(np.nansum([*map(limit.margin_in, runs)]) >= 0 for limit in limits)
        )

    @cached_property
    def tally(self) -> Tally:
        """The sample statistics of all results."""
        return self._tallies[0]

    @cached_property
    def _tallies(self) -> list[Tally]:
        return [Tally.of(runs, self.contending) for runs in self.runs_by_objective]

    @cached_property
    def merits(self) -> Array:
        """Each setting's sample mean or, with several objectives, minus how many are ahead of it.

        Those are the ones that dominate it, and all if it falls short of a threshold.
        """
        if not self.config.is_multiple:
            return self.tally.means
        means = np.column_stack([tally.means for tally in self._tallies])
        ahead = (means >= means[:, None]).all(axis=-1).sum(axis=1)
        return -1.0 * (ahead + len(means) * ~self._on_average_within(self.config.thresholds))

    @cached_property
    def pending(self) -> Counts:
        """How many runs of each setting are under way."""
        settings = np.array([run.setting for run in self.runs if run.is_pending], dtype=np.int64)
        return np.bincount(settings, minlength=len(self.settings))

    @cached_property
    def tested(self) -> Mask:
        """Which settings are inside and have a result."""
        return self.inside & (self.tally.counts > 0)

    @cached_property
    def comparable(self) -> Mask:
        """Which tested settings have a result for every objective."""
        return self.inside & np.all([tally.counts > 0 for tally in self._tallies], axis=0)

    @cached_property
    def abandoned(self) -> Mask:
        """Which settings the user has given up, and has not since attached and run with success."""
        given_up = np.zeros(len(self.settings), dtype=bool)
        for place, (trial, number) in enumerate(zip(self.trials, self.numbers, strict=True)):
            is_retried = place in self._valued and not trial.notes
            given_up[number] = trial.is_abandoned or (given_up[number] and not is_retried)
        return given_up

    @cached_property
    def vouched(self) -> Mask:
        """Which settings are `sound`, and were attached or came first."""
        attached = [0, *(run.setting for run in self.runs if not self.notes[run.trial])]
        return self.sound & np.isin(np.arange(len(self.settings)), attached)

    @cached_property
    def sound(self) -> Mask:
        """Which tested settings have met every limit in every run."""
        return self.tested & self._where(
            lambda runs: all(c.margin_in(run) >= 0 for c in self.config.limits for run in runs)
        )

    @property
    def breaches(self) -> list[bool]:
        """For each result of a trial suggested as safe, whether it broke a limit."""
        pairs = zip(self.trials, self.outcomes, strict=True)
        return [self.breaks(run) for trial, run in pairs if run and trial.notes.get("safety")]

    def breaks(self, outcome: Outcome) -> bool:
        """Whether a run broke a limit."""
        return any(limit.margin_in(outcome) < 0 for limit in self.config.limits)

    @property
    def awaited(self) -> list[Setting]:
        """The settings with a run under way."""
        return [*filter(None, (self.settings[number] for number in self.pending.nonzero()[0]))]

    @property
    def tried(self) -> int:
        """How many settings have a result or a bound, await one, or were stopped early."""
        stopped = {self.numbers[place] for place in self._cut_short}
        return len({run.setting for run in self.runs} | stopped)

    @property
    def seems_quiet(self) -> bool:
        """Whether two or more replicates have shown no noise at all."""
        repeats = (self.tally.counts - 1).clip(0)
        noisy = (tally.variances[tally.counts > 1].any() for tally in self._tallies)
        return bool(repeats.sum() >= 2 and not any(noisy))

    def runnable(self, pinned: Setting) -> Mask:
        """Return which settings have these values, and neither keep failing nor are abandoned."""
        in_a_row: Counter[int] = Counter()
        for place, number in enumerate(self.numbers):
            in_a_row[number] = 0 if place in self._valued else in_a_row[number]
            in_a_row[number] += place in self._failed or place in self._cut_short
        runnable = self.inside & ~self.abandoned
        for number in runnable.nonzero()[0].tolist():
            setting = self.setting(number)
            matches = all(setting.get(name, value) == value for name, value in pinned.items())
            runnable[number] = matches and in_a_row[number] < _MOST_FAILURES
        return runnable

    @cached_property
    def repeatable(self) -> Mask:
        """Which settings another run would say more about."""
        names = self.config.signatures
        exact = (self.tally.counts > 0) & self._where(
            lambda runs: any(all(run[m][1] == 0 for m in names if m in run) for run in runs)
        )
        # A first result may yet come with SEM 0, unless all so far say that the plant is noisy.
        noisy = self.tested.any() and not exact.any()
        return (self.tested | (self.pending > 0) & noisy) & ~exact

    @property
    def unconfirmed(self) -> list[int]:
        """The settings whose only run gave a result too good to believe."""
        suspects = [self.numbers[place] for place in sorted(self._set_aside)]
        return [number for number in suspects if self.numbers.count(number) == 1]

    @cached_property
    def _set_aside(self) -> set[int]:
        return {outlier.run for outlier in self.outliers if outlier.fate is not Fate.KEPT}

    @cached_property
    def _valued(self) -> set[int]:
        """The places of the trials that have given the objective."""
        return {
            place
            for place, trial in enumerate(self.trials)
            if trial.status is Status.COMPLETED
            and not math.isnan(self.config.objective.of(self.outcomes[place])[0])
        } - (self._set_aside | self._cut_short)

    @cached_property
    def _cut_short(self) -> set[int]:
        """The places of the trials that were stopped, or gave only a bound of the objective."""
        completed, is_bound = self._with_status(Status.COMPLETED), self.config.objective.is_bound_in
        bounded = {place for place in completed if is_bound(self.outcomes[place])}
        return bounded | self._with_status(Status.STOPPED)

    @cached_property
    def _failed(self) -> set[int]:
        ended = self._with_status(Status.COMPLETED, Status.FAILED)
        return ended - self._valued - self._set_aside - self._cut_short

    def _with_status(self, *statuses: Status) -> set[int]:
        return {place for place, trial in enumerate(self.trials) if trial.status in statuses}

    def _where(self, holds: Callable[[list[Outcome]], bool]) -> Mask:
        """Return for each setting whether something holds of its runs' outcomes."""
        by_setting: list[list[Outcome]] = [[] for _ in self.settings]
        for number, outcome in zip(self.numbers, self.outcomes, strict=True):
            by_setting[number] += [outcome] if outcome else []
        return np.array([*map(holds, by_setting)], dtype=bool)
