"""What Ax's `predict`, best point and analyses talk to, and its entry in Ax's registry."""

import math
import warnings
from typing import Any

import pandas as pd
from ax.adapter.adapter_utils import observed_pareto_frontier, predicted_pareto_frontier
from ax.adapter.data_utils import DataLoaderConfig, ExperimentData
from ax.adapter.registry import (
    GENERATOR_KEY_TO_GENERATOR_SETUP,
    GeneratorRegistryBase,
    GeneratorSetup,
)
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.choice_encode import ChoiceToNumericChoice
from ax.adapter.transforms.log import Log
from ax.adapter.transforms.logit import Logit
from ax.adapter.transforms.remove_fixed import RemoveFixed
from ax.api.client import Client
from ax.core import (
    Arm,
    Data,
    Experiment,
    GeneratorRun,
    ObservationFeatures,
    OptimizationConfig,
    OutcomeConstraint,
)
from ax.core.search_space import SearchSpaceDigest
from ax.core.types import TModelPredictArm
from ax.exceptions.core import AxWarning, DataRequiredError, UnsupportedError
from ax.generators.torch.botorch_modular.multi_acquisition import MultiAcquisition
from ax.generators.torch_base import TorchOptConfig
from ax.service.utils import best_point
from ax.service.utils.best_point_mixin import BestPointMixin

from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.record.trials import Status
from ax_priorbo.strategy.answers import best_tested, front_tested, gain_against_risk
from ax_priorbo.strategy.callers import called_by
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.experiment import limit_of
from ax_priorbo.strategy.generator import PriorGenerator


def completed_data(record: TrialRecord, experiment: Experiment) -> Data:
    """Return the results of the completed trials as the record counts them."""
    names = {metric.signature: name for name, metric in experiment.metrics.items()}
    rows = [
        (trial.index, trial.arm, names[metric], metric, mean, sem if sem < math.inf else math.nan)
        for trial, number, outcome in zip(
            record.trials, record.numbers, record.outcomes, strict=True
        )
        if trial.status is Status.COMPLETED and record.settings[number] is not None
        for metric, (mean, sem) in outcome.items()
        if metric in names
    ]
    columns = ["trial_index", "arm_name", "metric_name", "metric_signature", "mean", "sem"]
    return Data(df=pd.DataFrame(rows, columns=columns))


def _nothing_to_validate(like: ExperimentData) -> ExperimentData:
    """Return the two arms that Ax's cross-validation needs, without results.

    Ax names the luckiest raw result, whatever the rules, unless the model's ranking of the results
    is significant. With few trials it cannot be. With no results to rank, Ax asks the model.
    """
    index = pd.MultiIndex.from_tuples([(0, "a"), (1, "b")], names=like.arm_data.index.names)
    results = pd.DataFrame(math.nan, index, like.observation_data.columns)
    return ExperimentData(like.arm_data.iloc[[0, 0]].set_axis(index), results)


def _warn_of_context(record: TrialRecord, remedy: str) -> None:
    warnings.warn(
        f"Ax compares trials that ran at different {sorted(record.space.context)}, so it favours "
        f"those that had the best conditions. {remedy}",
        AxWarning,
        stacklevel=3,
    )


class PriorAdapter(TorchAdapter):
    """A `TorchAdapter` on the models of a study."""

    generator: PriorGenerator

    @property
    def can_predict(self) -> bool:
        """Whether every objective has a result yet."""
        objectives = self.generator.study.record.config.objectives
        return all(term.signature in self.outcomes for o in objectives for term in o.terms)

    @ax_errors()
    def gen(self, n: int = 1, *_: Any, **__: Any) -> GeneratorRun:
        """Refuse, since a suggestion made here would pass by the budget and the replicates.

        Only `ObjectivePFeasibleFrontierPlot` is served. It sets this class, and runs nothing.
        """
        if self.generator.acquisition_class is not MultiAcquisition:
            raise UnsupportedError(
                "This adapter only predicts. Call client.get_next_trials, or the strategy's gen."
            )
        return GeneratorRun([*map(Arm, gain_against_risk(self.generator.study, n))])

    def get_training_data(self, filter_in_design: bool = False) -> ExperimentData:
        """Return the results; to Ax's search for the best, only those that may decide it."""
        data = super().get_training_data(filter_in_design)
        if called_by(best_point.get_best_parameters_from_model_predictions_with_trial_index):
            return _nothing_to_validate(data)
        if called_by(predicted_pareto_frontier, observed_pareto_frontier):
            return data.filter_by_arm_names(self._arms_for_front())
        return data

    @ax_errors()
    def _arms_for_front(self) -> list[str]:
        """Of these, Ax keeps those that meet its thresholds and that no other dominates."""
        record = self.generator.study.record
        numbers, config = front_tested(self.generator.study), record.config
        if record.space.context:
            _warn_of_context(record, "Compare settings in equal conditions with client.predict.")
        if 0 < len(config.thresholds) < len(config.objectives):
            message = "Ax finds no front if only some objectives have a threshold. Give each one."
            warnings.warn(message, AxWarning, stacklevel=2)
        return [t.arm for t, n in zip(record.trials, record.numbers, strict=True) if n in numbers]

    def infer_objective_thresholds(self, *args: Any, **kwargs: Any) -> list[Any]:
        """Infer none for a front: those of forbidden settings could cut off all the others."""
        if called_by(best_point.get_pareto_optimal_parameters):
            return []
        return super().infer_objective_thresholds(*args, **kwargs)

    def model_best_point(self, *args: Any, **kwargs: Any) -> tuple[Arm, TModelPredictArm] | None:
        """Return the arm that `recommend` names, and the model's prediction for it."""
        if any(value is not None for value in (*args, *kwargs.values())):
            raise UnsupportedError("The best point is the experiment's own. Pass no arguments.")
        record = self.generator.study.record
        if record.config.is_multiple:
            return None
        is_for_user = called_by(BestPointMixin._get_best_trial)  # a plot only needs a centre
        try:
            with ax_errors():
                number = best_tested(self.generator.study)
        except DataRequiredError:
            # Given None, Ax names the best raw result. `AxClient` may return None if it has none.
            raw = best_point.get_best_by_raw_objective_with_trial_index
            if called_by(Client.get_best_parameterization) or (
                is_for_user and raw(self._experiment)
            ):
                raise
            return None
        if record.space.context and is_for_user:
            _warn_of_context(record, "Call recommend(client, at=...) for given conditions.")
        arm = self._experiment.arms_by_name[record.arms[number]]
        means, covariances = self.predict([ObservationFeatures({**record.setting(number)})])
        rows = {m: {other: c[0] for other, c in row.items()} for m, row in covariances.items()}
        return arm, ({metric: mean[0] for metric, mean in means.items()}, rows)

    def _get_transformed_model_gen_args(  # type: ignore[override]
        self, *, optimization_config: OptimizationConfig, **others: Any
    ) -> tuple[SearchSpaceDigest, TorchOptConfig]:
        """Hand on only the constraints that Ax accepts: absolute ones, on metrics with results."""
        lists = {"outcome_constraints": optimization_config.outcome_constraints}
        if optimization_config.is_moo_problem:
            lists["objective_thresholds"] = optimization_config.objective_thresholds
        usable: dict[str, Any] = {
            key: [*filter(None, map(self._absolute, old))] for key, old in lists.items()
        }
        config = optimization_config.clone_with_args(**usable)
        return super()._get_transformed_model_gen_args(optimization_config=config, **others)

    def _absolute(self, constraint: OutcomeConstraint) -> OutcomeConstraint | None:
        if not {*constraint.metric_signatures} <= {*self.outcomes}:
            return None
        if not constraint.relative:
            return constraint
        limit = limit_of(constraint, self._experiment, self.generator.study.record.trials)
        if math.isnan(limit.bound):
            return None
        relation = ">=" if limit.quantity.sign > 0 else "<="
        return OutcomeConstraint(
            expression=f"{limit.quantity.name} {relation} {limit.bound!r}",
            metric_name_to_signature=constraint.metric_name_to_signature,
        )


class PriorGenerators(GeneratorRegistryBase):
    """The key under which Ax finds the adapter and the generator."""

    PRIOR = "PriorBO"


GENERATOR_KEY_TO_GENERATOR_SETUP[PriorGenerators.PRIOR.value] = GeneratorSetup(
    adapter_class=PriorAdapter,
    generator_class=PriorGenerator,
    # These give the engine's coordinates. Unlike in Ax's default, nothing changes the metrics.
    transforms=[RemoveFixed, ChoiceToNumericChoice, Log, Logit],
    # The record has chosen the data already.
    standard_adapter_kwargs={"data_loader_config": DataLoaderConfig(fit_abandoned=True)},
    not_saved_generator_kwargs=["study"],
)
