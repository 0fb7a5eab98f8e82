"""Build the package's models where a `ModelConfig` names one as `botorch_model_class`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from ax.exceptions.core import UserInputError
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, submodel_input_constructor

from ax_priorbo.models import (
    Committee,
    DenseGP,
    LocalGainGP,
    MismatchGP,
    PriorInformedGP,
    PriorMeanGP,
    SquaredExponentialKernel,
    StandardGP,
    WeightedMixtureGP,
    fit_map,
)
from ax_priorbo.models.fittable import FittableModel
from ax_priorbo.models.standard import constant_mean
from ax_priorbo.strategy.modular.inputs import (
    TRANSFORM_FIELDS,
    ModelInputs,
    Options,
    check_not_set,
    required_prior,
    takes,
)
from ax_priorbo.strategy.modular.kernels import build_kernel, local_gain_options
from ax_priorbo.strategy.simulation_prior import SimulationPrior

_WORKED_OUT = ("as_committee", "batch_shape", "categorical", "predicts_results")


@submodel_input_constructor.register(FittableModel)
def _model_inputs(kind: type[FittableModel], **given: Any) -> Options:
    """Ax's acquisition functions expect one model, so a batch of members predicts as one."""
    arguments = _arguments(kind, ModelInputs(**given))
    return arguments | ({"as_committee": True} if takes(kind, "as_committee") else {})


def _arguments(kind: type[FittableModel], inputs: ModelInputs) -> Options:
    config, options = inputs.config, dict(inputs.config.model_options)
    check_not_set(kind, options, *_WORKED_OUT, "input_transform", "outcome_transform")
    if config.likelihood_class is not None or config.likelihood_options:
        raise UserInputError(
            f"{kind.__name__} has its own noise model. Leave likelihood_class out, or use its "
            "kernel in a SingleTaskGP."
        )
    if takes(kind, "covar_module"):
        options = _with_modules(options, inputs)
    elif config.covar_module_class is not None or config.covar_module_options:
        raise UserInputError(
            f"{kind.__name__} takes no covar_module_class. Use DenseGP or SingleTaskGP."
        )
    if issubclass(kind, Committee | WeightedMixtureGP):
        return _with_models(kind, inputs, **options)
    if issubclass(kind, LocalGainGP):
        options = local_gain_options(kind, options, inputs)
    elif issubclass(kind, PriorInformedGP):
        options = _with_mismatch(_with_prior_in_units(kind, options, inputs), inputs)
    elif issubclass(kind, MismatchGP | PriorMeanGP):
        options = _with_prior_in_units(kind, options, inputs)
    worked_out = {"categorical": inputs.categorical, "predicts_results": True}
    options |= {name: value for name, value in worked_out.items() if takes(kind, name)}
    return kind.construct_inputs(inputs.dataset) | inputs.transforms._asdict() | options


def _with_modules(options: Options, inputs: ModelInputs) -> Options:
    """Give a bare `DenseGP` the config's kernel, and a constant mean as a `SingleTaskGP` has."""
    check_not_set(DenseGP, options, "covar_module")
    kind = inputs.config.covar_module_class or SquaredExponentialKernel
    kernel = build_kernel(kind, inputs.config.covar_module_options, inputs)
    return {
        "mean_module": constant_mean(inputs.transformed[1].mean()),
        "covar_module": kernel,
    } | options


def _with_prior_in_units(kind: type, options: Options, inputs: ModelInputs) -> Options:
    """Give the model a member for each simulation."""
    if isinstance(prior := required_prior(kind, options), SimulationPrior):
        check_not_set(kind, options, "span")
        prior = inputs.prior_in_units(prior)
        options = options | {"prior": prior} | ({"span": prior.span} if takes(kind, "span") else {})
    if takes(kind, "batch_shape"):
        count = prior(inputs.transformed[0]).shape[-1]
        return options | {"batch_shape": (count,) if count > 1 else ()}
    if "span" not in options:
        raise UserInputError(f"With a function as its prior, {kind.__name__} needs a 'span' too.")
    return options


def _with_mismatch(options: Options, inputs: ModelInputs) -> Options:
    """Turn `mismatch=True` into the fitted model of these data."""
    if not isinstance(wanted := options.get("mismatch", False), bool):
        raise UserInputError(
            "In Ax's generator the mismatch model is fitted anew for every trial, so the option "
            "'mismatch' is True or False."
        )
    if not wanted:
        return options | {"mismatch": None}
    mismatch = MismatchGP(
        *inputs.transformed,
        prior=options["prior"],
        batch_shape=torch.as_tensor(options["span"]).shape,
        categorical=inputs.categorical,
    )
    return options | {"mismatch": fit_map(mismatch)}


def _with_models(
    kind: type,
    inputs: ModelInputs,
    models: Sequence[ModelConfig] | None = None,
    weights: Sequence[float] | None = None,
    scoring: str | None = None,
    **informed: Any,
) -> Options:
    """By default, Lenz's pair: the standard GP, and a `PriorInformedGP` with the other options."""
    if models is None:
        required_prior(kind, informed)
        models = [ModelConfig(StandardGP), ModelConfig(PriorInformedGP, informed)]
    elif informed:
        raise UserInputError(f"Put {sorted(informed)} into the options of each of the 'models'.")
    built = [_member(config, inputs) for config in models]
    if weights is None:
        return {"models": built, "scoring": scoring or "monte-carlo"}
    given = torch.as_tensor(weights, dtype=torch.double)
    return {"models": built, "weights": given, "scoring": scoring}


def _member(config: ModelConfig, outer: ModelInputs) -> FittableModel:
    kind = config.botorch_model_class if isinstance(config, ModelConfig) else None
    if kind is None or not issubclass(kind, FittableModel):
        raise UserInputError(
            "The option 'models' is a list of ModelConfigs, each with one of ax_priorbo's models "
            f"as its botorch_model_class, but has {config!r}."
        )
    shared, default = (*TRANSFORM_FIELDS, "mll_class", "mll_options"), ModelConfig()
    if own := [name for name in shared if getattr(config, name) != getattr(default, name)]:
        raise UserInputError(f"The members share {own}. Set that in the outer ModelConfig.")
    config = replace(config, **{name: getattr(outer.config, name) for name in TRANSFORM_FIELDS})
    return kind(**_arguments(kind, outer.for_config(config)))
