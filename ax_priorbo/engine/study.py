"""The engine's entry: a study at one moment, and the trial that should come next."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ax_priorbo.arrays import Mask
from ax_priorbo.engine.candidates.allowed import domain_of
from ax_priorbo.engine.candidates.domain import MOST_TO_ENUMERATE
from ax_priorbo.engine.candidates.ensemble import Ensemble
from ax_priorbo.engine.candidates.generator import Generator, Request, Suggestion
from ax_priorbo.engine.candidates.safe_region import attainable, tightened
from ax_priorbo.engine.errors import SpaceExhaustedError, UnsupportedStudyError, as_invalid_source
from ax_priorbo.engine.fallback import Fallback
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.plan import Tolerance
from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.objectives import OptimizationConfig
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.reach import Reach
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.record.simulated import edges_for, predictors_for
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.engine.record.trials import Trial
from ax_priorbo.engine.scheduling.best_arm import BestArm
from ax_priorbo.engine.scheduling.pareto_arms import ParetoArms
from ax_priorbo.engine.scheduling.schedule import Schedule, Step
from ax_priorbo.engine.scope import StudyScope
from ax_priorbo.engine.surrogates.fitting import MAP
from ax_priorbo.engine.surrogates.surrogates import Surrogates
from ax_priorbo.engine.surrogates.trend import trend_warning

_SEEDS = 2**31
_RUNS_TO_KNOW_NOISE = 5  # to within a third
_GIVE_CONTEXT = "Call client.get_next_trials(1, fixed_parameters={})."


class Study:
    """A study with the trials that it has now. It never changes: a new trial makes a new one.

    Args:
        options: What the user chose.
        space: Which settings may run.
        config: The objectives and the outcome constraints.
        trials: In order.
        earlier: The same study a moment ago. Its models are kept if no result has changed.
        warning: What to issue about a table that serves less than it seems meant to.
        fallback_warning: What to issue when a model breaks down.

    Attributes:
        record: The trials, as everything else sees them.
        has_new_results: Whether the models differ from those of `earlier`.
    """

    def __init__(
        self,
        options: Options,
        space: SearchSpace,
        config: OptimizationConfig,
        trials: Sequence[Trial] = (),
        *,
        earlier: "Study | None" = None,
        warning: type[Warning] = UserWarning,
        fallback_warning: type[Warning] = RuntimeWarning,
    ) -> None:
        self.options, self._warning, self._fallback = (
            options,
            warning,
            Fallback(fallback_warning, options.safety is not None),
        )
        space = options.restrict(space)
        self.record = TrialRecord.of(space, config, trials, safe=options.safety is not None)
        options.check_serves(self.record.config)
        self._surrogates: Surrogates | None = None
        self.has_new_results, self._is_past = True, False
        if earlier and earlier.options is options and earlier.record.results == self.record.results:
            self._surrogates, self.has_new_results = earlier._surrogates, False

    def until(self, index: int) -> "Study":
        """Return the study without the trials after this one."""
        record = self.record
        kinds = {"warning": self._warning, "fallback_warning": self._fallback.category}
        trials = [trial for trial in record.trials if trial.index <= index]
        past = Study(self.options, record.space, record.config, trials, earlier=self, **kinds)
        past._is_past = True
        return past

    @property
    def surrogates(self) -> Surrogates:
        """The models. The first use checks the tables, and trains any emulator that is missing."""
        if self._surrogates is None:
            options, config = self.options, self.record.config
            sources = options.simulations if options.method.uses_simulations else {}
            runs = self.record.results.for_sources()
            drifts, adapts = options.plant.drift, options.model.kind.is_adaptive
            scope = StudyScope(self.record.space, config, drifts, adapts, self._is_past)
            with as_invalid_source():
                sources = {name: source.given(runs, scope) for name, source in sources.items()}
            predictors = predictors_for(sources, self.record.space, config, self._warning)
            if options.method.needs_simulations and not predictors[config.objective]:
                raise UnsupportedStudyError(
                    f"This method needs a simulation of {config.objective.name!r}, but no table "
                    "has it. Add one, or use 'auto'."
                )
            self._surrogates = Surrogates(
                self.record.results,
                predictors,
                options.model,
                edges=edges_for(sources, self.record.space, config),
                composes=options.adapts,
                noisy=options.replication is not None,
                drifts=options.plant.drift,
                fallback=self._fallback,
            )
        return self._surrogates

    def check_tables(self) -> None:
        """Raise now what a faulty table or an empty region would raise at the next suggestion."""
        self._check_region(self.record.space.pinned({}))
        _ = self.surrogates

    def trend(self, *, by_model: bool) -> str | None:
        """Return a warning if the plant seems to drift unheeded; see `trend_warning`."""
        if self.options.plant.drift or not self.record.tested.any():
            return None
        model = self.options.model
        by_model = by_model and model.kind.is_adaptive and model.fitting is MAP  # no further fit
        return self._fallback(
            lambda: trend_warning(self.surrogates, by_model=by_model),
            lambda: None,
            instead="this step does not look for a trend",
        )

    @cached_property
    def generator(self) -> Generator:
        """What finds new settings."""
        surrogates, safety = self.surrogates, self.options.safety
        if safety:
            strict = tightened(safety, self.record.breaches)
            safety = attainable(surrogates.feasibility, surrogates.tested, safety, strict)
        return Generator(surrogates, self.options.acquisition, self.record.awaited, safety)

    def best_arm(self, tolerance: Tolerance, untested: Setting | None = None) -> BestArm:
        """Return the joint posterior of the tested settings, and of an `untested` one."""
        return BestArm(self.surrogates, self.record, tolerance, self.options.safety, untested)

    def pareto_arms(self, tolerance: Tolerance) -> ParetoArms:
        """Return the same for several objectives."""
        return ParetoArms(self.surrogates, self.record, tolerance, self.options.safety)

    def suggest(
        self,
        seed: int,
        *,
        fixed: Mapping[str, Any] | None = None,
        arms: int = 1,
        may_end: bool = True,
    ) -> Suggestion:
        """Return the next trial, or raise why there is none.

        Args:
            seed: The study's; the same for all its trials.
            fixed: Values that the trial must have.
            arms: How many settings it is to run.
            may_end: Whether reaching the confidence ends the study now. Within a batch it must
                not, or the batch's earlier trials would be lost.
        """
        options, seed, space = self.options, seed % _SEEDS, self.record.space
        pinned = space.in_context(fixed or {}, _GIVE_CONTEXT)
        if arms > 1 and (options.replication or options.model.fitting.in_rounds):
            raise UnsupportedStudyError(
                "Replication and ensembles need one arm each trial. Use n=1."
            )
        self._check_region(pinned)
        self._reach.check_can_reach(space, pinned)
        schedule = self._schedule(pinned, may_end)
        in_force = {"budget": options.budget, "safety": options.safety}
        step = self._fallback(
            lambda: schedule.next_step(seed),
            lambda: Step(None, {}),
            instead="this trial is a new setting",
        )
        request = Request(
            seed=seed, count=arms, pinned=pinned, initial=schedule.is_initial, reach=self._reach
        )
        if step.setting is None:
            try:
                new = self._generate(replace(request, repeatable=schedule.rivals_to_new_setting()))
                return Suggestion(new.settings, new.notes | step.notes | in_force)
            except SpaceExhaustedError:
                step = schedule.step_if_exhausted()
                if step.setting is None and (step := self._safe_rerun(pinned)).setting is None:
                    raise
        if self._reach.steps_to(setting := self.record.setting(step.setting)) == 1:
            return Suggestion([setting], step.notes | in_force)
        on_the_way = self.generator.generate(replace(request, target=setting))
        return Suggestion(on_the_way.settings, on_the_way.notes | step.notes | in_force)

    def trials_left(self) -> float:
        """Return how many more trials the budget and a small discrete space allow."""
        options, record, left = self.options, self.record, math.inf
        changes = options.plant.context or options.plant.drift  # then no setting is used up
        if record.space.size <= MOST_TO_ENUMERATE and not changes:
            self._check_region(record.space.pinned({}))
            allowed = self._runnable(record.space.pinned({})) & record.repeatable
            if not (options.identifies and (allowed & record.tested).any()):
                left = self.generator.untried()
        return left if options.budget is None else min(left, options.budget - len(record.notes))

    @cached_property
    def _reach(self) -> Reach:
        return Reach.around(self.options.plant.max_step, self.record.latest)

    def _check_region(self, pinned: Setting) -> None:
        """Refuse rules that leave nothing, before any time goes into the tables."""
        if self.record.space.rules and self._surrogates is None:
            domain_of(Cube(self.record.space, []), pinned).check_not_empty()

    def _runnable(self, pinned: Setting) -> Mask:
        """Return which settings could run now. Under drift, no past run vouches for safety."""
        record, runnable = self.record, self.record.runnable(pinned)
        unsure = runnable.copy() if self.options.plant.drift else runnable & ~record.vouched
        if self.options.safety and unsure.any():
            runnable[unsure] = self.generator.are_safe(record.settings_where(unsure))
        return runnable

    def _schedule(self, pinned: Setting, may_end: bool) -> Schedule:
        record, runnable = self.record, self._runnable(pinned)
        near = np.array([self._reach.steps_to(s or {}) == 1 for s in record.settings], dtype=bool)
        contest = self.pareto_arms if record.config.is_multiple else self.best_arm
        return Schedule(self.options, record, runnable, near, contest, may_end=may_end)

    def _safe_rerun(self, pinned: Setting) -> Step:
        """Return the safest run that can tell noise from risk, when no new setting is safe."""
        record, safety = self.record, self.options.safety
        useful = record.runnable(pinned) & record.sound & record.repeatable
        useful &= record.tally.counts < _RUNS_TO_KNOW_NOISE
        is_listed = record.space.size <= MOST_TO_ENUMERATE  # then it has simply been used up
        if not safety or is_listed or record.seems_quiet or not useful.any():
            return Step(None, {})
        risks = np.full(len(useful), np.inf)
        risks[useful] = self.generator.risks(record.settings_where(useful))
        risks[(risks > 1 - safety) & ~record.vouched] = np.inf
        return Step(int(risks.argmin()) if risks.min() < np.inf else None, {"phase": "replicate"})

    def _generate(self, request: Request) -> Suggestion:
        in_rounds = self.options.model.fitting.in_rounds
        if not in_rounds or request.initial or not self.record.tally.counts.any():
            return self.generator.generate(request)

        def at_length(length: float) -> Suggestion:
            return self.generator.generate(replace(request, length=length))

        return Ensemble(self.record, at_length, self.options.budget, request.seed).propose()
