"""The adapter between an experiment and `PriorGenerator`, and its entry in Ax's registry."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from ax.adapter.adapter_utils import extract_search_space_digest
from ax.adapter.data_utils import DataLoaderConfig, ExperimentData
from ax.adapter.registry import (
    GENERATOR_KEY_TO_GENERATOR_SETUP,
    GeneratorRegistryBase,
    GeneratorSetup,
)
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.choice_encode import ChoiceToNumericChoice
from ax.adapter.transforms.log import Log
from ax.adapter.transforms.remove_fixed import RemoveFixed
from ax.core import Arm, ObservationFeatures, OptimizationConfig, OutcomeConstraint, SearchSpace
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch_base import TorchOptConfig
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.models.fitting.flat import Array
from ax_priorbo.replication.tally import Mask
from ax_priorbo.strategy.generator import PriorGenerator
from ax_priorbo.strategy.goal import limit_of
from ax_priorbo.strategy.history import History, record_of
from ax_priorbo.strategy.safety import safety_margin, tightened
from ax_priorbo.strategy.surrogate import Brief
from ax_priorbo.strategy.tables import emulators_for, inputs_of


class PriorAdapter(TorchAdapter):
    """A `TorchAdapter` that tells its generator about tables and failures, and needs no data."""

    generator: PriorGenerator

    @property
    def can_predict(self) -> bool:
        """Whether every objective has a result yet."""
        return self.generator.surrogate.can_predict

    def on_cube(self, arms: Sequence[Arm]) -> Tensor:
        """Return the `n x d` points that the models take for these settings."""
        return self.generator.surrogate.cube.to_unit(self._points(arms))

    @torch.no_grad()
    def are_safe(self, arms: Sequence[Arm]) -> Mask:
        """Return which settings are as safe as the study asks."""
        surrogate = self.generator.surrogate
        assert surrogate.safety is not None
        margins = safety_margin(surrogate.feasibility, surrogate.safety, self.on_cube(arms))
        return (margins >= 0).numpy()

    def untried(self, pending: dict[str, list[ObservationFeatures]]) -> int:
        """Return how many settings of a small discrete space could be suggested now."""
        given = self._get_transformed_gen_args(self._search_space, pending_observations=pending)
        return self.generator.untried(*self._get_transformed_model_gen_args(**vars(given)))

    def _fit(self, search_space: SearchSpace, experiment_data: ExperimentData, **_: Any) -> None:
        settings, space, history = (
            self.generator.settings,
            self._search_space,
            History(self._experiment),
        )
        goal = history.goal.strict() if settings.plan.safety else history.goal
        settings.check_serves(goal)
        emulators = emulators_for(settings.used_simulations, space, goal)
        settings.check_guided(goal, emulators)
        datasets: list[SupervisedDataset] = []
        self.parameters = list(search_space.parameters)
        if len(experiment_data.observation_data):
            datasets = self._get_fit_args(search_space, experiment_data, True)[0]
        # Ax refuses to suggest for an objective that is not among the outcomes.
        X = self._points([])
        present = {dataset.outcome_names[0] for dataset in datasets}
        for metric in sorted({t.signature for o in goal.objectives for t in o.terms} - present):
            datasets.append(
                SupervisedDataset(
                    X, X[:, :1], feature_names=self.parameters, outcome_names=[metric]
                )
            )
        self.outcomes = [dataset.outcome_names[0] for dataset in datasets]
        brief = Brief(
            goal=goal,
            inputs=inputs_of(space),
            emulators=emulators,
            failures=self._points([history.arms[s] for s in history.failures if history.inside[s]]),
            safety=settings.plan.safety and tightened(settings.plan.safety, history.breaches),
            warm_start=self._warm_start(),
        )
        digest = extract_search_space_digest(search_space, self.parameters)
        self.generator.fit(datasets, digest, brief=brief)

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
        limit = limit_of(constraint, self._experiment)
        if math.isnan(limit.bound):
            return None
        relation = ">=" if limit.quantity.sign > 0 else "<="
        return OutcomeConstraint(
            expression=f"{limit.quantity.name} {relation} {limit.bound!r}",
            metric_name_to_signature=constraint.metric_name_to_signature,
        )

    def _points(self, arms: Sequence[Arm]) -> Tensor:
        if not arms:
            return torch.empty(0, len(self.parameters), dtype=torch.double)
        return self.transform_observation_features([*map(ObservationFeatures.from_arm, arms)])

    def _warm_start(self) -> Array | None:
        """Return the hyperparameters that suggested the latest trial to have ended, if noted."""
        for trial in reversed(self._experiment.trials.values()):
            values = record_of(trial.generator_runs).get("hyperparameters")
            if values and trial.status.is_terminal:
                return np.array(values)
        return None


class PriorGenerators(GeneratorRegistryBase):
    """The key under which Ax finds the adapter and the generator."""

    PRIOR = "PriorBO"


GENERATOR_KEY_TO_GENERATOR_SETUP[PriorGenerators.PRIOR.value] = GeneratorSetup(
    adapter_class=PriorAdapter,
    generator_class=PriorGenerator,
    # Unlike Ax's default: no one-hot, as the kernels compare categories, and nothing on the
    # metrics, which winsorising would bend away from the simulations.
    transforms=[RemoveFixed, ChoiceToNumericChoice, Log],
    standard_adapter_kwargs={
        "data_loader_config": DataLoaderConfig(fit_only_completed_map_metrics=True)
    },
    # Ax would otherwise copy the tables into every generator run.
    not_saved_generator_kwargs=["settings"],
)
