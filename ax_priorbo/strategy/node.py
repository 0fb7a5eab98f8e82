"""The single generation node of `prior_strategy`. Its phase follows from the experiment."""

import math
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from ax.core import Arm, Data, Experiment, GeneratorRun, ObservationFeatures, SearchSpace
from ax.core.parameter import DerivedParameter
from ax.core.types import TModelPredict
from ax.exceptions.core import (
    AxOptimizationWarning,
    AxWarning,
    DataRequiredError,
    SearchSpaceExhausted,
    UnsupportedError,
    UserInputError,
)
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.service.utils.best_point import get_pareto_optimal_parameters
from ax.service.utils.best_point_mixin import BestPointMixin
from ax.utils.common.logger import get_logger

from ax_priorbo.engine.candidates.generator import Suggestion
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.outcomes.outliers import Fate
from ax_priorbo.engine.record.formula_warnings import formula_warnings
from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.record.sem_warnings import sem_warnings
from ax_priorbo.engine.study import Study
from ax_priorbo.strategy.adapter import PriorAdapter, PriorGenerators, completed_data
from ax_priorbo.strategy.bounds import to_note
from ax_priorbo.strategy.callers import called_by
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.experiment import METADATA_KEY, study_of
from ax_priorbo.strategy.formulas import attach_derived
from ax_priorbo.strategy.search_space import space_of

logger = get_logger(__name__)


class PriorNode(GenerationNode):
    """Suggests trials, and offers Ax a model that always reflects all results so far."""

    def __init__(self, options: Options, seed: int | None) -> None:
        spec = GeneratorSpec(PriorGenerators.PRIOR)
        super().__init__(name="PriorBO", generator_specs=[spec], fallback_specs={})
        self.options, self.known_seed = options, seed
        self._latest: Study | None = None
        self._in_call: list[GeneratorRun] = []
        self._given: tuple[Data, Data | None] | None = None
        self._offers_model = True
        self._warned: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        # A copy fits its own models.
        spec = GeneratorSpec(PriorGenerators.PRIOR)
        fresh = {"generator_specs": [spec], "_generator_spec_to_gen_from": None}
        return self.__dict__ | fresh | {"_latest": None, "_given": None}

    @property
    def seed(self) -> int:
        """The given seed, or else torch's when first asked, which `Client(random_seed=)` sets."""
        if self.known_seed is None:
            self.known_seed = torch.initial_seed()
        return self.known_seed

    @ax_errors()
    def study(self, data: Data | None = None, in_call: Sequence[GeneratorRun] = ()) -> Study:
        """Read the experiment as it is now; see `trials_of` for the arguments."""
        experiment = self.experiment
        self._latest = study = Study(
            self.options,
            space_of(experiment.search_space),
            *study_of(experiment, self.options.plant.formulas, data, in_call),
            earlier=self._latest,
            warning=AxWarning,
            fallback_warning=AxOptimizationWarning,
        )
        if study.has_new_results:
            self.generator_spec._fitted_adapter = None
            self._warn_of_outliers(study.record)
            self._warn_of_sems(study.record)
            for message in sorted({*formula_warnings(study.record)} - self._warned):
                self._warned.add(message)
                warnings.warn(message, AxWarning, stacklevel=2)
        return study

    def _warn_of_outliers(self, record: TrialRecord) -> None:
        """A crash is news only once, but a result that is set aside stays worth a reminder."""
        for run, quantity, value, fate in record.outliers:
            found = f"Trial {record.trials[run].index} has {quantity.name} = {value:.4g}"
            message = f"{found}, {fate.value}"
            if fate is not Fate.KEPT or message not in self._warned:
                self._warned.add(message)
                warnings.warn(message, AxWarning, stacklevel=2)

    def _warn_of_sems(self, record: TrialRecord) -> None:
        """Once for each metric. The replicates of a plant that drifts are bound to differ."""
        for metric, message in ({} if self.options.plant.drift else sem_warnings(record)).items():
            if (key := f"SEMs of {metric}") not in self._warned:
                self._warned.add(key)
                warnings.warn(message, AxWarning, stacklevel=2)

    def warn_of_trend(self, study: Study, *, by_model: bool) -> None:
        """Say once that the plant seems to drift."""
        if "trend" not in self._warned and (message := study.trend(by_model=by_model)):
            self._warned.add("trend")
            warnings.warn(message, AxWarning, stacklevel=3)

    @contextmanager
    def without_model(self) -> Iterator[None]:
        """Tell Ax that there is no model, where it only asks in passing."""
        self._offers_model = False
        try:
            yield
        finally:
            self._offers_model = True

    @ax_errors()
    def new_trial_limit(self, raise_generation_errors: bool = False) -> int:
        """Return how many trials the budget and a discrete space have left, or -1 for no limit."""
        left = self.study().trials_left()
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

    @ax_errors()
    def _gen(
        self,
        experiment: Experiment,
        pending_observations: dict[str, list[ObservationFeatures]] | None,
        data: Data | None,
        n: int | None,
        **generator_gen_kwargs: Any,
    ) -> GeneratorRun:
        began, study = time.monotonic(), self.study(data, self._in_call)
        if data is None:
            attach_derived(experiment, study.record)
        fixed = generator_gen_kwargs.get("fixed_features")
        suggestion = study.suggest(
            self.seed, fixed=fixed and fixed.parameters, arms=n or 1, may_end=not self._in_call
        )
        self.warn_of_trend(study, by_model=suggestion.notes["phase"] == "search")
        return GeneratorRun(
            arms=[Arm(setting) for setting in suggestion.settings],
            model_predictions=_predictions(study, suggestion),
            gen_time=time.monotonic() - began,
            generator_key=PriorGenerators.PRIOR.value,
            gen_metadata={METADATA_KEY: suggestion.notes}
            | to_note(experiment, study.record.trials),
        )

    def _fit(self, experiment: Experiment, data: Data | None = None, **_: Any) -> None:
        self._given = experiment.data, data

    @property
    def _fitted_adapter(self) -> PriorAdapter | None:
        strategy = self._generation_strategy
        if not self._offers_model or strategy is None or strategy._experiment is None:
            return None
        try:
            return self._adapter(self.experiment)
        except (UnsupportedError, UserInputError) as error:
            if called_by(BestPointMixin._get_best_trial, get_pareto_optimal_parameters):
                raise  # or Ax would answer by itself, without the rules
            # Ax's own storage reads this too, and a bad table must not prevent saving.
            logger.warning(f"There is no model: {error}")
            return None

    @ax_errors()
    def _adapter(self, experiment: Experiment) -> PriorAdapter | None:
        # Data that was given to `fit` holds until the experiment gets new results.
        data = self._given[1] if self._given and self._given[0] is experiment.data else None
        if data is None and experiment.data.empty:
            return None
        study, spec = self.study(data), self.generator_spec
        if data is None:
            attach_derived(experiment, study.record)
        if spec._fitted_adapter is None or spec.fitted_adapter._experiment is not experiment:
            if (completed := completed_data(study.record, experiment)).empty:
                return None
            _check_ax_can_transform(experiment.search_space)
            spec._fitted_adapter = None  # one that is only refitted keeps its old objective
            spec.fit(experiment, data=completed, study=study)
        adapter = spec.fitted_adapter
        assert isinstance(adapter, PriorAdapter)
        adapter.generator.study = study
        return adapter if adapter.can_predict else None


def _check_ax_can_transform(space: SearchSpace) -> None:
    derived = [name for name, p in space.parameters.items() if isinstance(p, DerivedParameter)]
    if derived and space.is_hierarchical:
        raise UnsupportedError(
            f"Ax cannot model derived parameters such as {derived[0]!r} beside dependent ones. "
            "Call recommend, or compute them in your own code instead."
        )


@torch.no_grad()
def _predictions(study: Study, suggestion: Suggestion) -> TModelPredict | None:
    """Return what the models that a search has just fitted expect of its settings."""
    if suggestion.notes["phase"] != "search":
        return None
    surrogates, means, variances = study.surrogates, {}, {}
    X = surrogates.cube.points(suggestion.settings)
    for quantity in surrogates.config.quantities:
        if len(quantity.terms) == 1 and surrogates.has_results(quantity):
            mean, variance = surrogates.stable.model(quantity).predict(X)
            means[quantity.name], variances[quantity.name] = mean.tolist(), variance.tolist()
    zeros = dict.fromkeys(means, [0.0] * len(X))
    return (means, {m: zeros | {m: variances[m]} for m in means}) if means else None


def node_in(strategy: GenerationStrategy | None) -> PriorNode:
    """Return the strategy's node, or say that it is not ours."""
    if strategy is None or not isinstance(strategy.current_node, PriorNode):
        raise UserInputError(
            "This client does not use prior_strategy. Call "
            "client.set_generation_strategy(prior_strategy(...)) first."
        )
    return strategy.current_node
