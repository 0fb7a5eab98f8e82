"""Build the package's kernels from Ax's `covar_module_class` and `covar_module_options`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from ax.exceptions.core import UnsupportedError, UserInputError
from ax.generators.torch.botorch_modular.input_constructors.covar_modules import (
    covar_module_argparse,
)
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, submodel_input_constructor
from botorch.models import SingleTaskGP
from botorch.models.model import Model
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.models import (
    LocalGainKernel,
    PriorInformedKernel,
    SquaredExponentialKernel,
    WeightedMixtureKernel,
)
from ax_priorbo.models.kernels.base import FeatureKernel, Prior
from ax_priorbo.strategy.modular.inputs import (
    ModelInputs,
    Options,
    axs_own_inputs,
    check_not_set,
    required_prior,
    takes,
)
from ax_priorbo.strategy.simulation_prior import SimulationPrior


def build_kernel(kind: type, options: Options, inputs: ModelInputs) -> FeatureKernel:
    """Return a kernel of one model for each of the data set's outcomes."""
    if not issubclass(kind, FeatureKernel):
        raise UserInputError(
            f"{kind.__name__} is not one of ax_priorbo's kernels. Use it in a SingleTaskGP."
        )
    if issubclass(kind, WeightedMixtureKernel):
        return _mixture(kind, inputs, **options)
    if issubclass(kind, PriorInformedKernel):
        first, *others = _prior_informed(kind, options, inputs)
        if others:
            raise UserInputError(
                f"A {kind.__name__} in one GP follows one simulation, but the prior has "
                f"{1 + len(others)}. Use WeightedMixtureKernel, or the model PriorInformedGP."
            )
        return first
    if issubclass(kind, LocalGainKernel):
        return _local_gain(kind, options, inputs)
    if issubclass(kind, SquaredExponentialKernel):
        return _stationary(kind, options, inputs)
    return kind(**options)


def local_gain_options(kind: type, options: Options, inputs: ModelInputs) -> Options:
    """Return the options with a `SimulationPrior` standardised, and its doubt if it has any."""
    if not isinstance(prior := options.get("prior"), SimulationPrior):
        return options
    check_not_set(kind, options, "doubt")
    function = inputs.prior(prior)
    doubt = function.extrapolation if prior._tables.is_partial else None
    return options | {"prior": function, "doubt": doubt}


def _stationary(kind: type, options: Options, inputs: ModelInputs) -> FeatureKernel:
    check_not_set(kind, options, "batch_shape", "categorical")
    size, outcomes = inputs.transformed[0].shape[-1], len(inputs.dataset.outcome_names)
    if options.get("dimensions", size) != size:
        raise UserInputError(
            f"dimensions is {options['dimensions']}, but Ax's model has {size} features: "
            f"{inputs.dataset.feature_names}. Leave the option out."
        )
    shape = (outcomes,) if outcomes > 1 else ()
    return kind(**{"dimensions": size} | options, batch_shape=shape, categorical=inputs.categorical)


def _prior_informed(kind: type, options: Options, inputs: ModelInputs) -> list[FeatureKernel]:
    """Return a kernel for each simulation."""
    if options.get("mismatch"):
        raise UserInputError(
            "Fitted in a plain GP, a kernel with a mismatch model finds any simulation flawless. "
            "Use the model PriorInformedGP with the option mismatch=True."
        )
    options = {name: value for name, value in options.items() if name != "mismatch"}
    if isinstance(prior := required_prior(kind, options), SimulationPrior):
        check_not_set(kind, options, "span")
        options |= {"prior": inputs.prior(prior), "span": prior.span}
    _check_one_outcome(kind, inputs)
    if "span" not in options:
        raise UserInputError(f"With a function as its prior, {kind.__name__} needs a 'span' too.")
    spans = torch.as_tensor(options["span"], dtype=torch.double).reshape(-1)
    if len(spans) != (count := options["prior"](inputs.transformed[0]).shape[-1]):
        raise UserInputError(f"Expected one span for each of {count} simulations, got {spans}.")
    return [
        kind(**options | {"prior": partial(_column, options["prior"], j), "span": span})
        for j, span in enumerate(spans)
    ]


def _local_gain(kind: type, options: Options, inputs: ModelInputs) -> FeatureKernel:
    """The simulations count as their mean, unless `shares` says otherwise."""
    check_not_set(kind, options, "tested", "categorical")
    required_prior(kind, options)
    options, X = local_gain_options(kind, options, inputs), inputs.transformed[0]
    _check_one_outcome(kind, inputs)
    count = options["prior"](X).shape[-1]
    shares = torch.as_tensor(options.get("shares", [1 / count] * count), dtype=X.dtype)
    if shares.shape != (count,):
        raise UserInputError(f"Expected one share for each of {count} simulations, got {shares}.")
    return kind(**options | {"shares": shares}, tested=X, categorical=inputs.categorical)


def _mixture(
    kind: type,
    inputs: ModelInputs,
    kernels: Sequence[type] = (SquaredExponentialKernel, PriorInformedKernel),
    weights: Sequence[float] | None = None,
    **shared: Any,
) -> FeatureKernel:
    """Each class gets the options that it names. Simulations share their class's weight."""
    weights = [1.0] * len(kernels) if weights is None else weights
    if len(weights) != len(kernels) or not all(isinstance(part, type) for part in kernels):
        raise UserInputError(
            f"{kind.__name__} takes a list of kernel classes and as many weights, but got "
            f"{kernels} and {weights}."
        )
    if unused := [name for name in shared if not any(takes(part, name) for part in kernels)]:
        raise UserInputError(f"None of the mixture's kernels takes {unused}. Leave that out.")
    parts, shares = [], []
    for part, weight in zip(kernels, weights, strict=True):
        options = {name: value for name, value in shared.items() if takes(part, name)}
        is_informed = issubclass(part, PriorInformedKernel)
        own = (
            _prior_informed(part, options, inputs)
            if is_informed
            else [build_kernel(part, options, inputs)]
        )
        parts += own
        shares += [weight / len(own)] * len(own)
    return kind(parts, torch.tensor(shares, dtype=torch.double))


def _column(prior: Prior, place: int, X: Tensor) -> Tensor:
    return prior(X)[..., place : place + 1]


def _check_one_outcome(kind: type, inputs: ModelInputs) -> None:
    if len(names := inputs.dataset.outcome_names) > 1:
        raise UserInputError(
            f"A {kind.__name__} serves one metric, but Ax would use it for {names}. Name that one "
            "in SurrogateSpec's metric_to_model_configs."
        )


@submodel_input_constructor.register(SingleTaskGP)
def _single_task_inputs(kind: type[Model], model_config: ModelConfig, **others: Any) -> Options:
    """Ax builds a kernel without a look at the input transform, which a prior has to undo.

    Every model without one of the package's kernels is left to Ax.
    """
    kernel = model_config.covar_module_class
    if kind is not SingleTaskGP or kernel is None or not issubclass(kernel, FeatureKernel):
        return axs_own_inputs(kind, model_config=model_config, **others)
    inputs = ModelInputs(model_config, **others)
    arguments = inputs.as_ax_has_them(replace(model_config, covar_module_class=None))
    covar_module = build_kernel(kernel, model_config.covar_module_options, inputs)
    return arguments | inputs.transforms._asdict() | {"covar_module": covar_module}


@covar_module_argparse.register(FeatureKernel)
def _inputs_in_other_models(
    kind: type, botorch_model_class: type[Model], dataset: SupervisedDataset, **options: Any
) -> Options:
    if isinstance(options.get("prior"), SimulationPrior):
        raise UnsupportedError(
            f"A SimulationPrior cannot follow the inputs of a {botorch_model_class.__name__}. "
            "Set botorch_model_class to SingleTaskGP or DenseGP."
        )
    return options
