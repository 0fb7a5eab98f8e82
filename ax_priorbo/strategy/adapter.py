"""What Ax's `predict`, best point and analyses talk to, and its entry in Ax's registry."""

import math
from typing import Any

import pandas as pd
from ax.adapter.data_utils import DataLoaderConfig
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
from ax.exceptions.core import UnsupportedError
from ax.generators.torch_base import TorchOptConfig

from ax_priorbo.engine.record.record import TrialRecord
from ax_priorbo.engine.record.trials import Status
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


class PriorAdapter(TorchAdapter):
    """A `TorchAdapter` on the models of a study."""

    generator: PriorGenerator

    @property
    def can_predict(self) -> bool:
        """Whether every objective has a result yet."""
        objectives = self.generator.study.record.config.objectives
        return all(term.signature in self.outcomes for o in objectives for term in o.terms)

    def gen(self, *_: Any, **__: Any) -> GeneratorRun:
        """Refuse, since a suggestion made here would pass by the budget and the replicates."""
        raise UnsupportedError(
            "This adapter only predicts. Call client.get_next_trials, or the strategy's gen."
        )

    def model_best_point(self, *args: Any, **kwargs: Any) -> tuple[Arm, TModelPredictArm] | None:
        """Return the tested arm with the best prediction that should meet the constraints."""
        if any(value is not None for value in (*args, *kwargs.values())):
            raise UnsupportedError("The best point is the experiment's own. Pass no arguments.")
        study = self.generator.study
        record, tested = study.record, study.record.tested.nonzero()[0].tolist()
        if record.config.is_multiple or not len(tested):
            return None
        if (place := study.generator.best_of([*map(record.setting, tested)])) is None:
            return None
        arm = self._experiment.arms_by_name[record.arms[tested[place]]]
        means, covariances = self.predict([ObservationFeatures({**record.setting(tested[place])})])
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
