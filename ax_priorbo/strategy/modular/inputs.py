"""What Ax has for building one model: its data, its transforms and the kinds of its features."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from inspect import signature
from typing import Any

import torch
from ax.core.search_space import SearchSpaceDigest
from ax.exceptions.core import UnsupportedError, UserInputError
from ax.generators.torch.botorch_modular.surrogate import (
    ModelConfig,
    Surrogate,
    submodel_input_constructor,
)
from botorch.models import SingleTaskGP
from botorch.models.model import Model
from botorch.models.transforms.input import Normalize
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.models.priors import ScaledPrior
from ax_priorbo.models.transforms import Data, Transforms
from ax_priorbo.strategy.features import FeaturePrior
from ax_priorbo.strategy.simulation_prior import SimulationPrior

Options = dict[str, Any]

axs_own_inputs: Callable[..., Options] = submodel_input_constructor.dispatch(Model)
TRANSFORM_FIELDS = (
    "input_transform_classes",
    "input_transform_options",
    "outcome_transform_classes",
    "outcome_transform_options",
)


def takes(kind: type, argument: str) -> bool:
    """Whether a class's constructor names the argument."""
    return argument in signature(kind).parameters


class ModelInputs:
    """The arguments of Ax's `submodel_input_constructor`, and what follows from them.

    Attributes:
        categorical: The columns that hold category codes. There are none after Ax's `OneHot`.
    """

    def __init__(
        self,
        model_config: ModelConfig,
        dataset: SupervisedDataset,
        search_space_digest: SearchSpaceDigest,
        surrogate: Surrogate,
    ) -> None:
        self.config, self.dataset = model_config, dataset
        self._digest, self._surrogate = search_space_digest, surrogate
        digest = search_space_digest
        if digest.task_features or digest.fidelity_features or digest.hierarchical_dependencies:
            raise UnsupportedError(
                "ax_priorbo's models and kernels know no tasks, fidelities or unflattened "
                "hierarchies. Make those ordinary parameters, or use Ax's default model."
            )
        self.categorical = list(digest.categorical_features)
        if any(value % 1 for i in self.categorical for value in digest.discrete_choices[i]):
            raise UnsupportedError(
                "An unordered choice has values that are not whole numbers, and so cannot serve as "
                "category codes. Keep OneHot among the generator's transforms."
            )

    def for_config(self, config: ModelConfig) -> "ModelInputs":
        """Return the inputs of another model of the same data."""
        return ModelInputs(config, self.dataset, self._digest, self._surrogate)

    def as_ax_has_them(self, config: ModelConfig) -> Options:
        """Return Ax's arguments for a `SingleTaskGP`, with the category codes left unscaled."""
        if self.categorical and config.input_transform_classes is not None:
            others = [i for i in range(len(self._digest.bounds)) if i not in self.categorical]
            options = dict(config.input_transform_options or {})
            options["Normalize"] = {"indices": others, **options.get("Normalize", {})}
            classes = config.input_transform_classes
            if not isinstance(classes, list):  # Ax's default, which reads no options
                classes = [Normalize] if others else []
            config = replace(
                config, input_transform_classes=classes, input_transform_options=options
            )
        return axs_own_inputs(
            SingleTaskGP,
            model_config=config,
            dataset=self.dataset,
            search_space_digest=replace(self._digest, categorical_features=[]),
            surrogate=self._surrogate,
        )

    @cached_property
    def transforms(self) -> Transforms:
        """Those that the config asks for."""
        config = ModelConfig(**{name: getattr(self.config, name) for name in TRANSFORM_FIELDS})
        found = self.as_ax_has_them(config)
        return Transforms(*map(found.get, Transforms._fields))

    @cached_property
    def transformed(self) -> Data:
        """The data as a kernel gets them."""
        data = self.dataset
        return self.transforms.fit(data.X, data.Y, data.Yvar, self.categorical, learnable=True)

    def prior(self, prior: SimulationPrior) -> FeaturePrior:
        """Return the standardised simulations as a function of the transformed inputs."""
        if self.dataset.outcome_names != [prior.metric]:
            raise UserInputError(
                f"The prior is of {prior.metric!r}, but Ax would use it for "
                f"{self.dataset.outcome_names}. Give its ModelConfig to that metric alone: "
                f"SurrogateSpec(metric_to_model_configs={{{prior.metric!r}: [config]}})."
            )
        function = FeaturePrior(prior, self.dataset.feature_names, self.transforms.input_transform)
        function.check_bounds(self._digest.bounds)
        if self.transforms.have_parameters or not self._can_undo_input_transform():
            raise UnsupportedError(
                "The simulations need each setting as it is, so the input transform must be fixed "
                "and have an inverse. Use only Normalize, which is Ax's default."
            )
        return function

    def prior_in_units(self, prior: SimulationPrior) -> ScaledPrior:
        """Return `prior` in the units of the transformed results.

        Ax does not tell a model how it has standardised them, so they are matched where tested.
        """
        function, (X, Y, _) = self.prior(prior), self.transformed
        return ScaledPrior.matching(function, prior.span, X, Y)

    def _can_undo_input_transform(self) -> bool:
        X: Tensor = self.transformed[0]
        if (transform := self.transforms.input_transform) is None:
            return True
        try:
            return torch.allclose(transform.untransform(X), self.dataset.X)
        except NotImplementedError:
            return False


def check_not_set(kind: type, options: Options, *names: str) -> None:
    """Refuse options that are worked out from the experiment or from a `SimulationPrior`."""
    if given := [name for name in names if name in options]:
        raise UserInputError(
            f"In Ax's generator, {kind.__name__} works out {given} itself. Leave that out of its "
            "options."
        )


def required_prior(kind: type, options: Options) -> Any:
    """Return the option `prior`, or say how to give it."""
    if not callable(prior := options.get("prior")):
        raise UserInputError(
            f"{kind.__name__} needs the option 'prior', but got {prior!r}. Give it "
            "SimulationPrior(simulations, parameters, metric, minimize=...)."
        )
    return prior
