"""Build a BoTorch acquisition function of which only the class is given; see docs/extending.md."""

import inspect
from collections.abc import Callable
from typing import Any

import torch
from botorch import acquisition as stock
from botorch.acquisition import AcquisitionFunction, MCAcquisitionFunction, analytic
from botorch.acquisition.bayesian_active_learning import FullyBayesianAcquisitionFunction
from botorch.acquisition.input_constructors import ACQF_INPUT_CONSTRUCTOR_REGISTRY
from botorch.acquisition.multi_objective import base as several
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.acquisition.member_ei import MemberEI
from ax_priorbo.models.committee import Committee
from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.from_class import arguments_of, fault_of_arguments, fault_of_class, seeded

_SUPPLIED = ("model", "best_f", "X_baseline", "X_pending", "training_data")
_GAINS = (
    stock.ExpectedImprovement,
    stock.ProbabilityOfImprovement,
    stock.qExpectedImprovement,
    stock.qNoisyExpectedImprovement,
    stock.qProbabilityOfImprovement,
)
_UNFIT: dict[tuple[type, ...], str] = {
    (stock.OneShotAcquisitionFunction,): "optimises fantasies along with the point. Use 'kgcp'",
    (
        several.MultiObjectiveAnalyticAcquisitionFunction,
        several.MultiObjectiveMCAcquisitionFunction,
    ): "needs a model of several outputs. For several objectives, use the method 'auto'",
    (FullyBayesianAcquisitionFunction,): "needs a model fitted by NUTS. Use UpperConfidenceBound",
    (analytic.NoisyExpectedImprovement, analytic.LogNoisyExpectedImprovement): (
        "works only on a SingleTaskGP with known noise. Use qLogNoisyExpectedImprovement"
    ),
}


def fault_of_acquisition(kind: Any) -> str | None:
    """Return why no study can use this as its acquisition function, with the remedy."""
    if fault := fault_of_class(kind, AcquisitionFunction, "LogExpectedImprovement"):
        return fault
    for bases, reason in _UNFIT.items():
        if issubclass(kind, bases):
            return f"{kind.__name__} {reason}."
    if "model" not in arguments_of(kind):
        return f"{kind.__name__} has no argument `model`. Give its constructor one."
    return fault_of_arguments(kind.__name__, _input_constructor(kind) or kind, _SUPPLIED)


def is_logarithmic(kind: type[AcquisitionFunction]) -> bool:
    """Return whether `built` gives the logarithm of a gain."""
    return kind._log or _is_plain_gain(kind)


def is_greedy(kind: type[AcquisitionFunction]) -> bool:
    """Return whether it ignores doubt, and so would propose the same point again and again."""
    return issubclass(kind, stock.PosteriorMean | stock.qSimpleRegret)


def built(
    kind: type[AcquisitionFunction],
    committee: Committee,
    X: Tensor,
    levels: Tensor,
    pending: Tensor,
) -> Callable[[Tensor], Tensor]:
    """Return a function from `b x 1 x d` points to `b` values, to be maximised.

    Args:
        kind: A class in which `fault_of_acquisition` finds none.
        committee: The model.
        X: The `n x d` tested points to improve on.
        levels: `members x n`, what each member takes them to be worth.
        pending: `p x d` points whose results are still to come.
    """
    constructor, seed = _input_constructor(kind), len(X) + len(pending)
    arguments = arguments_of(constructor or kind)
    # These value the whole batch, which the new point's chance of feasibility must not discount.
    is_joint = issubclass(kind, MCAcquisitionFunction) and "incremental" not in arguments
    if len(pending) and ("X_pending" not in arguments or (is_joint and is_logarithmic(kind))):
        # All members see the same values, or their disagreement would draw the batch there again.
        with torch.no_grad():
            believed = committee.weights @ committee.marginals(pending)[0]
        # Noise would draw it there too, but only our own GPs can be told that there is none.
        is_dense = all(isinstance(model, DenseGP) for model in committee.models)
        noise = pending.new_zeros(len(pending), 1) if is_dense else None
        committee = committee.condition_on_observations(pending, believed.unsqueeze(-1), noise)
        levels = torch.cat([levels, believed.expand(len(levels), -1)], dim=-1)
        X, pending = torch.cat([X, pending]), pending[:0]
    Y, names = (committee.weights @ levels).unsqueeze(-1), [f"x{i}" for i in range(X.shape[-1])]
    is_alone = len(committee.models) == 1 and not committee.models[0].batch_shape
    offered = {
        "model": committee.models[0] if is_alone else committee,
        "best_f": levels.amax(dim=-1) if issubclass(kind, MemberEI) else Y.max(),
        "X_baseline": X,
        "X_pending": pending if len(pending) else None,
        "training_data": SupervisedDataset(X, Y, feature_names=names, outcome_names=["objective"]),
    }
    inputs: dict[str, Any] = {name: offered[name] for name in _SUPPLIED if name in arguments}
    with seeded(seed):
        function = kind(**(constructor(**inputs) if constructor else inputs))
    takes_log = not kind._log and _is_plain_gain(kind)

    def values(points: Tensor) -> Tensor:
        with seeded(seed):  # a sampler draws its seed when it is first used
            found = function(points)
        if found.shape != points.shape[:-2]:
            raise ValueError(
                f"{kind.__name__} gave the shape {tuple(found.shape)} for points of shape "
                f"{tuple(points.shape)}. Return one value for each of the {len(points)} points."
            )
        return found.clamp_min(torch.finfo(found.dtype).tiny).log() if takes_log else found

    return values


def _input_constructor(kind: type) -> Callable[..., dict[str, Any]] | None:
    """Return the class's own, or that of a base with the same constructor."""
    for base in kind.__mro__:
        if wrapper := ACQF_INPUT_CONSTRUCTOR_REGISTRY.get(base):
            # BoTorch's wrapper hides the signature.
            return inspect.getclosurevars(wrapper).nonlocals.get("f", wrapper)
        if "__init__" in vars(base):
            break
    return None


def _is_plain_gain(kind: type) -> bool:
    """Return whether its values are never negative. A subclass with other values may differ."""
    for base in kind.__mro__:
        if base in _GAINS or {"forward", "_sample_forward"} & vars(base).keys():
            return base in _GAINS
    return False
