"""The adapter between an experiment and `PriorGenerator`, and its entry in Ax's registry."""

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
from ax.core import SearchSpace
from botorch.utils.datasets import SupervisedDataset

from ax_priorbo.models.flat import Array
from ax_priorbo.strategy.generator import PriorGenerator
from ax_priorbo.strategy.goal import goal_of, inputs_of
from ax_priorbo.strategy.history import record_of


class PriorAdapter(TorchAdapter):
    """A `TorchAdapter` that tells its generator about the tables' columns, and needs no data."""

    generator: PriorGenerator

    @property
    def can_predict(self) -> bool:
        """Whether the objective has a result yet."""
        return len(self.generator.surrogate.observed.X) > 0

    def _fit(self, search_space: SearchSpace, experiment_data: ExperimentData, **_: Any) -> None:
        names = list(search_space.parameters)
        goal, inputs = goal_of(self._experiment), inputs_of(self._experiment, names)
        if goal.signature in experiment_data.metric_signatures:
            super()._fit(
                search_space,
                experiment_data,
                goal=goal,
                inputs=inputs,
                warm_start=self._warm_start(),
            )
            return
        self.parameters, self.outcomes = names, [goal.signature]
        X = torch.empty(0, len(names), dtype=torch.double)
        nothing = SupervisedDataset(X, X[:, :1], feature_names=names, outcome_names=self.outcomes)
        digest = extract_search_space_digest(search_space, names)
        self.generator.fit([nothing], digest, goal=goal, inputs=inputs, warm_start=None)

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
