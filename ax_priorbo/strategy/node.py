"""The single generation node of `prior_strategy`. Its phase follows from the experiment."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from ax import Client
from ax.core import (
    Arm,
    ChoiceParameter,
    Data,
    Experiment,
    GeneratorRun,
    ObservationFeatures,
    ParameterType,
    RangeParameter,
)
from ax.exceptions.core import (
    DataRequiredError,
    SearchSpaceExhausted,
    UnsupportedError,
    UserInputError,
)
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.utils.common.logger import get_logger

from ax_priorbo.acquisition.search import MOST_TO_ENUMERATE
from ax_priorbo.replication.tally import Mask
from ax_priorbo.strategy.adapter import PriorAdapter, PriorGenerators
from ax_priorbo.strategy.ensemble import Ensemble
from ax_priorbo.strategy.fallback import or_else
from ax_priorbo.strategy.history import METADATA_KEY, History
from ax_priorbo.strategy.identification import Identification
from ax_priorbo.strategy.judge import Judge
from ax_priorbo.strategy.schedule import Step, next_step, step_if_exhausted
from ax_priorbo.strategy.screening import Screening
from ax_priorbo.strategy.settings import Settings

logger = get_logger(__name__)

_SEEDS = 2**31


class PriorNode(GenerationNode):
    """Suggests trials, and keeps a model that always reflects all results so far."""

    def __init__(self, settings: Settings, seed: int | None) -> None:
        spec = GeneratorSpec(PriorGenerators.PRIOR, generator_kwargs={"settings": settings})
        super().__init__(name="PriorBO", generator_specs=[spec], fallback_specs={})
        self.settings, self.known_seed = settings, seed
        self._fitted_to: object = None
        self._in_call: list[GeneratorRun] = []

    @property
    def seed(self) -> int:
        """The given seed, or else torch's when first asked, which `Client(random_seed=)` sets."""
        if self.known_seed is None:
            self.known_seed = torch.initial_seed()
        return self.known_seed

    def adopt(self, settings: Settings) -> None:
        """Go on with other settings."""
        self.settings, self._fitted_to = settings, None
        self.generator_spec.generator_kwargs["settings"] = settings

    def current_adapter(self, data: Data | None = None) -> PriorAdapter:
        """Return the adapter for the experiment as it is now."""
        self._fit(self.experiment, data)
        adapter = self.generator_spec.fitted_adapter
        assert isinstance(adapter, PriorAdapter)
        return adapter

    def optimum(self) -> Arm:
        """Return the setting with the best prediction in the whole space."""
        return self._ask_adapter(None, {"optimum": True}, n=1).arms[0]

    def new_trial_limit(self, raise_generation_errors: bool = False) -> int:
        """Return how many trials the budget and a discrete space have left, or -1 for no limit."""
        experiment, plan = self.experiment, self.settings.plan
        left = math.inf
        parameters = experiment.search_space.tunable_parameters.values()
        if math.prod(map(_cardinality, parameters)) <= MOST_TO_ENUMERATE:
            history = self._history(None)
            if not (plan.identifies and (history.allowed & history.tested).any()):
                left = self.current_adapter().untried(_pending(history))
        if plan.budget is not None:
            left = min(left, plan.budget - len(experiment.trials))
        return -1 if left == math.inf else max(int(left), 0)

    def gen(self, *, skip_fit: bool = False, **kwargs: Any) -> GeneratorRun | None:
        """Suggest one trial. Ax skips the fit for all but the first of a call."""
        self._in_call = self._in_call if skip_fit else []
        try:
            run = super().gen(skip_fit=True, **kwargs)  # most replicates need no model
        except (DataRequiredError, SearchSpaceExhausted) as error:
            if not self._in_call:
                raise
            # Ax drops the call's earlier suggestions, so the study must not seem to be over.
            count = len(self._in_call)
            raise UserInputError(
                f"Only {count} suggestions are possible now. Ask for max_trials={count}."
            ) from error
        self._in_call += [] if run is None else [run]
        return run

    @property
    def _fitted_adapter(self) -> PriorAdapter | None:
        # Ax reads this for `predict` and the like, and would get the last suggestion's model.
        strategy = self._generation_strategy
        if strategy is None or strategy._experiment is None or self.experiment.data.empty:
            return None
        try:
            adapter = self.current_adapter()
        except (UnsupportedError, UserInputError) as error:
            # Ax also reads it while saving, which a bad table must not prevent.
            logger.warning(f"There is no model: {error}")
            return None
        return adapter if adapter.can_predict else None

    def _fit(self, experiment: Experiment, data: Data | None = None, **kwargs: Any) -> None:
        data = experiment.data if data is None else data
        rows = data.full_df
        state = (
            id(experiment),
            repr((experiment.search_space, experiment.optimization_config, kwargs)),
            [(i, t.status) for i, t in experiment.trials.items() if t.status.is_terminal],
            repr(rows.to_numpy().tolist()),
        )
        if state != self._fitted_to:
            # An adapter that is only refitted keeps the objective and bounds it was built with.
            self.generator_spec._fitted_adapter, self._fitted_to = None, None
            screening = Screening(experiment, data)
            screening.warn()
            self.generator_spec.fit(experiment, data=screening.as_data(), **kwargs)
            self._fitted_to = state

    def _gen(
        self,
        experiment: Experiment,
        pending_observations: dict[str, list[ObservationFeatures]] | None,
        data: Data | None,
        n: int | None,
        **generator_gen_kwargs: Any,
    ) -> GeneratorRun:
        plan, fixed = self.settings.plan, generator_gen_kwargs.get("fixed_features")
        if (n or 1) > 1 and (plan.replication or self.settings.method.fitting == "ensemble"):
            raise UnsupportedError("Replication and ensembles need one arm each trial. Use n=1.")
        history = self._history(data, self._in_call, fixed and fixed.parameters)
        size = len(experiment.search_space.tunable_parameters)
        ending = Identification(
            plan, history, lambda within: Judge(self.current_adapter(data), history, within), size
        )
        opening = history.tried < self.settings.initial_trials
        if history.goal.is_multiple:  # or a replicate could come before the refusal
            self.settings.check_serves(history.goal.strict())
        step = or_else(
            lambda: next_step(plan, history, ending, opening=opening, seed=self.seed % _SEEDS),
            lambda: Step(None, {}),
            instead="this trial is a new setting",
        )
        terms = {"budget": plan.budget, "safety": plan.safety}
        if step.setting is None:
            try:
                run = self._search(history, data, opening, n=n or 1, **generator_gen_kwargs)
            except SearchSpaceExhausted:
                if (step := step_if_exhausted(plan, history, ending)).setting is None:
                    raise
            else:
                record = (run.gen_metadata or {})[METADATA_KEY]
                record |= step.notes | terms
                if (trial := record.pop("repeat", None)) is None:
                    return run
                setting = next(run.setting for run in history.runs if run.trial == trial)
                step = Step(setting, record | {"phase": "replicate"})
        assert step.setting is not None
        return GeneratorRun(
            arms=[history.arms[step.setting].clone()],
            generator_key=PriorGenerators.PRIOR.value,
            gen_metadata={METADATA_KEY: step.notes | terms},
        )

    def _search(
        self, history: History, data: Data | None, opening: bool, **kwargs: Any
    ) -> GeneratorRun:
        plan, seed = self.settings.plan, self.seed % _SEEDS
        repeats = plan.is_auto and not history.seems_quiet
        results = [run for run in history.runs if repeats and not run.is_pending]
        repeatable = [run.trial for run in results if history.allowed[run.setting]]
        kwargs["pending_observations"] = _pending(history)

        def suggest(length: float | None) -> GeneratorRun:
            options = {"seed": seed, "opening": opening, "repeatable": repeatable, "length": length}
            return self._ask_adapter(data, options, **kwargs)

        if self.settings.method.fitting != "ensemble" or opening or not history.tally.counts.any():
            return suggest(None)
        size = len(self.experiment.search_space.tunable_parameters)
        return Ensemble(history, suggest, plan.budget, size, seed).propose()

    def _ask_adapter(
        self, data: Data | None, options: dict[str, Any], **kwargs: Any
    ) -> GeneratorRun:
        self.current_adapter(data)
        run = self.generator_spec.gen(model_gen_options=options, **kwargs)
        # With these copies, Ax's SQL storage loses trials once `run_trials` has frozen the space.
        run._search_space = run._optimization_config = None
        return run

    def _history(
        self, data: Data | None, in_call: Sequence[GeneratorRun] = (), fixed: Any = None
    ) -> History:
        def are_safe(arms: Sequence[Arm]) -> Mask:
            return self.current_adapter(data).are_safe(arms)

        safety = self.settings.plan.safety
        return History(self.experiment, data, in_call, fixed, are_safe if safety else None)


def _pending(history: History) -> dict[str, list[ObservationFeatures]]:
    return {history.goal.signatures[0]: [*map(ObservationFeatures.from_arm, history.awaited)]}


def _cardinality(parameter: object) -> float:
    if isinstance(parameter, ChoiceParameter):
        return len(parameter.values)
    if isinstance(parameter, RangeParameter) and parameter.parameter_type == ParameterType.INT:
        return parameter.upper - parameter.lower + 1
    return math.inf


def node_of(client: Client) -> PriorNode:
    """Return the client's node, or say that its strategy is not ours."""
    return node_in(client._maybe_generation_strategy)


def node_in(strategy: GenerationStrategy | None) -> PriorNode:
    """Return the strategy's node, or say that it is not ours."""
    if strategy is None or not isinstance(strategy.current_node, PriorNode):
        raise UserInputError(
            "This client does not use prior_strategy. Call "
            "client.set_generation_strategy(prior_strategy(...)) first."
        )
    return strategy.current_node
