"""Tell BoTorch, and so Ax's own generator, how to build the criteria from a model and its data."""

from collections.abc import Hashable, Sequence
from typing import Any

from botorch.acquisition.input_constructors import acqf_input_constructor
from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.acquisition.aei import AEI
from ax_priorbo.acquisition.eqi import EQI
from ax_priorbo.acquisition.kgcp import KGCP, LogKGCP
from ax_priorbo.acquisition.mlei import MLEI
from ax_priorbo.acquisition.noisy_kgcp import LogNoisyKGCP, NoisyKGCP
from ax_priorbo.acquisition.pgei import PGEI
from ax_priorbo.acquisition.utility_mean import UtilityMean
from ax_priorbo.acquisition.wmei import WMEI
from ax_priorbo.models.kernels.base import Prior
from ax_priorbo.models.priors import MetricPrior

TrainingData = SupervisedDataset | dict[Hashable, SupervisedDataset]


def _maximizes(
    model: Model, transform: PosteriorTransform | None, constraints: Sequence[object] | None
) -> bool:
    if constraints or model.num_outputs != 1:
        raise UnsupportedError(
            "These criteria serve one objective without outcome constraints. Remove the others."
        )
    if isinstance(transform, ScalarizedPosteriorTransform):
        return bool(transform.get_buffer("weights").sum() > 0)
    if transform is not None:
        raise UnsupportedError(f"Of posterior transforms only a sign works: {transform}.")
    return True


def _tested(data: TrainingData) -> Tensor:
    return (next(iter(data.values())) if isinstance(data, dict) else data).X


def _dataset_of(metric: str, data: TrainingData) -> SupervisedDataset:
    """Return the data of one metric, which Ax may have joined with others."""
    datasets = [*data.values()] if isinstance(data, dict) else [data]
    for dataset in datasets:
        if metric in dataset.outcome_names:
            Y = dataset.Y[..., [dataset.outcome_names.index(metric)]]
            names = dataset.feature_names
            return SupervisedDataset(dataset.X, Y, feature_names=names, outcome_names=[metric])
    known = [name for dataset in datasets for name in dataset.outcome_names]
    raise ValueError(f"The prior is of {metric!r}. Build it for the objective among {known}.")


@acqf_input_constructor(WMEI, MLEI, UtilityMean)
def _improvement_inputs(
    model: Model,
    training_data: TrainingData,
    posterior_transform: PosteriorTransform | None = None,
    X_pending: Tensor | None = None,
    constraints: Sequence[object] | None = None,
    best_f: float | Tensor | None = None,
    exact_pending: bool = True,
) -> dict[str, Any]:
    maximize = _maximizes(model, posterior_transform, constraints)
    if best_f is None:
        # The data may hold other metrics too, and do not say which of them the model is for.
        predicted = model.posterior(_tested(training_data).unsqueeze(-2)).mean.detach()  # type: ignore[attr-defined]
        best_f = predicted.max() if maximize else predicted.min()
    return {
        "model": model,
        "best_f": best_f,
        "maximize": maximize,
        "X_pending": X_pending,
        "exact_pending": exact_pending,
    }


@acqf_input_constructor(KGCP, LogKGCP)
def _knowledge_inputs(
    model: Model,
    training_data: TrainingData,
    posterior_transform: PosteriorTransform | None = None,
    X_pending: Tensor | None = None,
    constraints: Sequence[object] | None = None,
    best_f: float | Tensor | None = None,
    sharpness: float | None = None,
    exact_pending: bool = True,
) -> dict[str, Any]:
    inputs = _improvement_inputs(
        model, training_data, posterior_transform, X_pending, constraints, best_f, exact_pending
    )
    return inputs | {"sharpness": sharpness}


@acqf_input_constructor(AEI, NoisyKGCP, LogNoisyKGCP)
def _noisy_inputs(
    model: Model,
    training_data: TrainingData,
    posterior_transform: PosteriorTransform | None = None,
    X_pending: Tensor | None = None,
    constraints: Sequence[object] | None = None,
    noise_variance: float | None = None,
    exact_pending: bool = True,
) -> dict[str, Any]:
    return {
        "model": model,
        "X_baseline": _tested(training_data),
        "noise_variance": noise_variance,
        "maximize": _maximizes(model, posterior_transform, constraints),
        "X_pending": X_pending,
        "exact_pending": exact_pending,
    }


@acqf_input_constructor(EQI)
def _quantile_inputs(
    model: Model,
    training_data: TrainingData,
    posterior_transform: PosteriorTransform | None = None,
    X_pending: Tensor | None = None,
    constraints: Sequence[object] | None = None,
    noise_variance: float | None = None,
    beta: float | None = None,
    exact_pending: bool = True,
) -> dict[str, Any]:
    inputs = _noisy_inputs(
        model,
        training_data,
        posterior_transform,
        X_pending,
        constraints,
        noise_variance,
        exact_pending,
    )
    return inputs | ({} if beta is None else {"beta": beta})


@acqf_input_constructor(PGEI)
def _guided_inputs(
    model: Model,
    training_data: TrainingData,
    prior: Prior | MetricPrior,
    alpha: float | Tensor,
    posterior_transform: PosteriorTransform | None = None,
    X_pending: Tensor | None = None,
    constraints: Sequence[object] | None = None,
    best_f: float | Tensor | None = None,
    fade: float | None = None,
    exact_pending: bool = True,
) -> dict[str, Any]:
    inputs = _improvement_inputs(
        model, training_data, posterior_transform, X_pending, constraints, best_f, exact_pending
    )
    if isinstance(prior, MetricPrior):
        prior = prior.for_dataset(_dataset_of(prior.metric, training_data))
    return inputs | {"prior": prior, "alpha": alpha} | ({} if fade is None else {"fade": fade})
