"""What the harness asks of a method, and that for any Ax `Client` and for our engine."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

from ax import Client
from ax.api.types import TParameterization

from ax_priorbo import Recommendation, recommend
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.record.objectives import Limit, OptimizationConfig, Quantity
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.engine.record.trials import Reading, Status, Trial
from ax_priorbo.engine.study import Study
from ax_priorbo.sources.trace import Trace
from ax_priorbo.strategy.node import PriorNode
from ax_priorbo.strategy.search_space import space_of
from benchmarks.problems.problem import Measurement, Problem


class Tuner(Protocol):
    """Suggests one setting at a time. It also observes the shared starts."""

    def suggest(self) -> TParameterization:
        """Return the next setting."""

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        """Take in the objective, which is NaN if the trial failed, and any limited metric."""


@runtime_checkable
class TraceTuner(Tuner, Protocol):
    """A tuner that also learns from what the plant recorded."""

    def observe_trace(self, trace: Mapping[str, Any]) -> None:
        """Take in `time` and the signals of the trial that was observed last."""


class Pick(NamedTuple):
    """The setting to use, and our claims about it."""

    setting: TParameterization
    claims: Recommendation | None = None


class Adviser(Tuner, Protocol):
    """A tuner that can also be told the conditions, and asked what to use."""

    def suggest(self, context: TParameterization | None = None) -> TParameterization:
        """Return the next setting, with the context."""

    def pick(self, context: TParameterization | None = None) -> Pick:
        """Return the best setting in a context, or now."""


def new_client(problem: Problem, seed: int) -> Client:
    """Return a client with the problem's experiment, and no strategy yet."""
    client = Client(random_seed=seed)
    client.configure_experiment(parameters=problem.parameters)
    limits = [f"{metric} <= {most}" for metric, most in problem.constraints] or None
    client.configure_optimization(objective=problem.objective, outcome_constraints=limits)
    return client


def as_the_engine_takes(problem: Problem) -> tuple[SearchSpace, OptimizationConfig]:
    """Return what `prior_strategy` would read from the problem's experiment."""
    limits = problem.constraints
    return space_of(new_client(problem, 0)._experiment.search_space), OptimizationConfig(
        (Quantity.metric(problem.metric, 1.0 if problem.maximises else -1.0),),
        tuple(Limit(Quantity.metric(m, -1.0), most, f"{m} <= {most}") for m, most in limits),
    )


class AxTuner:
    """Ax's standard loop, after the settings in `first` that have not been tried by then."""

    def __init__(
        self, client: Client, metric: str, first: Iterable[TParameterization] = ()
    ) -> None:
        self._client, self._metric, self._first = client, metric, list(first)
        self._running: dict[int, TParameterization] = {}

    def suggest(self, context: TParameterization | None = None) -> TParameterization:
        """Return the next setting."""
        if self._first:
            return self._first.pop(0)
        trials = self._client.get_next_trials(1, fixed_parameters=context or None)
        ((index, setting),) = trials.items()
        self._running[index] = setting
        return setting

    def observe(self, setting: TParameterization, value: Measurement, **limited: float) -> None:
        """End the running trial, or attach one."""
        self._first = [other for other in self._first if other != setting]
        index, suggested = self._running.popitem() if self._running else (None, None)
        if index is not None and suggested != setting:
            # Another setting ran in its place. Ax would shun an abandoned one's surroundings.
            self._client.mark_trial_failed(index)
        if index is None or suggested != setting:
            index = self._client.attach_trial(setting)
        if _has_failed(value):
            self._client.mark_trial_failed(index)
        else:
            self._client.complete_trial(index, raw_data={self._metric: value, **limited})

    def pick(self, context: TParameterization | None = None) -> Pick:
        """Ask `recommend`, or else Ax, which knows no context."""
        if not isinstance(self._client._generation_strategy.current_node, PriorNode):
            return Pick(self._client.get_best_parameterization()[0])
        claims = recommend(self._client, at=context or None)
        assert isinstance(claims, Recommendation)
        return Pick(claims.parameters, claims)


class EngineTuner:
    """Our engine without Ax's bookkeeping. It suggests just what it would through a `Client`.

    Several suggestions in a row are a batch, whose results must come in the same order.
    """

    def __init__(self, problem: Problem, options: Options, seed: int) -> None:
        self._space, self._config = as_the_engine_takes(problem)
        self._metric, self.options, self._seed = problem.metric, options, seed
        self._trials: list[Trial] = []
        self._running: list[Trial] = []
        self._study: Study | None = None

    def study(self) -> Study:
        """Return the study as it is now."""
        trials = self._trials + self._running
        self._study = Study(self.options, self._space, self._config, trials, earlier=self._study)
        return self._study

    def suggest(self) -> TParameterization:
        """Return the next setting."""
        new = self.study().suggest(self._seed, may_end=not self._running)
        index = len(self._trials) + len(self._running)
        self._running.append(Trial(index, new.settings[0], notes=new.notes))
        return new.settings[0]

    def attach_baseline(self, setting: TParameterization) -> None:
        """Start a trial of the setting that works today."""
        self._running.append(Trial(len(self._trials), setting, is_baseline=True))

    def observe(self, setting: TParameterization, value: Measurement, **limited: float) -> None:
        """End the oldest running trial, or attach one."""
        trial = self._running.pop(0) if self._running else Trial(len(self._trials), setting)
        status, readings = Status.FAILED, [Reading(*pair) for pair in limited.items()]
        if not _has_failed(value):
            result = value if isinstance(value, tuple) else (value,)
            status, readings = Status.COMPLETED, [Reading(self._metric, *result), *readings]
        self._trials.append(replace(trial, values=setting, status=status, readings=(*readings,)))


class TracedEngineTuner(EngineTuner):
    """Our engine, with a trace attached to each trial."""

    def observe_trace(self, trace: Mapping[str, Any]) -> None:
        """Attach a trace to the trial that ended last."""
        self._trials[-1] = replace(self._trials[-1], trace=Trace.of(trace))


def _has_failed(value: Measurement) -> bool:
    return math.isnan(value[0] if isinstance(value, tuple) else value)
