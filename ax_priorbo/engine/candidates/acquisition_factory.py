"""The acquisition functions that a method can name, each built on a fitted model."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import torch
from botorch.acquisition import AcquisitionFunction, PosteriorMean, UpperConfidenceBound
from torch import Tensor

from ax_priorbo.acquisition import (
    AEI,
    EQI,
    MLEI,
    PGEI,
    WMEI,
    LogKGCP,
    LogNoisyKGCP,
    UtilityMean,
    from_class,
)
from ax_priorbo.engine.candidates.baseline import Baseline
from ax_priorbo.engine.candidates.optimize import Acquisition
from ax_priorbo.engine.surrogates.model_factory import DEFAULT_MODEL
from ax_priorbo.engine.surrogates.surrogate import Surrogate
from ax_priorbo.models.committee import Committee

_NEGLIGIBLE_NOISE = 0.03  # a deviation, of standardised results
_SHARPNESS = 30.0


def _all_members(model: Surrogate) -> Tensor:
    return model.committee.weights


def _all_evenly(model: Surrogate) -> Tensor:
    return (_all_members(model) > 0).double()


def _best_member(model: Surrogate) -> Tensor:
    weights = _all_members(model)
    is_best = torch.arange(len(weights)) == model.members.best
    return weights if model.spec.fitting.samples else weights * is_best


def _best_and_standard(model: Surrogate) -> Tensor:
    """Follow Lenz's algorithm 4 for its own models; any other takes part in full."""
    weights = _all_members(model)
    chosen = torch.isin(torch.arange(len(weights)), torch.tensor([0, model.members.best]))
    return weights * chosen if model.spec.kind.is_scored else weights


@dataclass(frozen=True)
class AcquisitionKind:
    """An acquisition function, and what a search has to know of it.

    Attributes:
        build: Takes the factory, `p x d` pending points and what to improve on.
        weights: With which the members enter it, in any scale.
        is_logarithmic: Whether it is the log of a gain, which a probability can then discount.
        is_guided: Whether a simulation shifts it, beside any part that they have in the model.
        clearance: How far to stay from tested points, where it would propose those again.
        notes: What to note in the trial.
    """

    build: Callable[["AcquisitionFactory", Tensor, Baseline], Acquisition]
    weights: Callable[[Surrogate], Tensor] = _all_members
    is_logarithmic: bool = True
    is_guided: bool = False
    clearance: float = 0.0
    notes: Callable[["AcquisitionFactory"], dict[str, object]] = lambda _: {}


class AcquisitionFactory:
    """Builds one kind of acquisition function on one model.

    Attributes:
        kind: The given one, or that of `auto` if the model is not the method's own.
        weights: With which the members enter it.
        committee: The models that take part, and `places` those of their members among all.
    """

    def __init__(self, model: Surrogate, kind: AcquisitionKind) -> None:
        self.model, self.kind = model, WEIGHTED_EI if model.spec is DEFAULT_MODEL else kind
        weights = _all_members(model) if model.inputs else self.kind.weights(model)
        self.weights = weights / weights.sum()
        acting = [(each, span) for each, span in model.members.spans if self.weights[span].any()]
        self.places = torch.cat([span for _, span in acting])
        self.committee = Committee([each for each, _ in acting], self.weights[self.places])

    def __call__(self, pending: Tensor, baseline: Baseline) -> Acquisition:
        """Return the function, given `p x d` pending points and what to improve on."""
        return self.kind.build(self, pending, baseline)

    @torch.no_grad()
    def relative_to(self, point: Tensor) -> Self:
        """Return the factory of a model that is sure of its value at a `d` point.

        Under drift, most doubt is about the level of all settings alike. To expected improvement
        that looks like a gain at the best setting itself, which it would then run for ever.
        """
        other, X = copy(self), point.unsqueeze(0)
        other.committee = self.committee.believing(X, noise=X.new_zeros(1, 1))
        return other

    def best_f(self, baseline: Baseline) -> Tensor:
        """Return the value that each acting member has to beat."""
        return baseline.levels[self.places].amax(dim=-1)

    @cached_property
    def is_noisy(self) -> bool:
        """Whether SEMs or replicates show noise or, without them, the fit finds some."""
        seen = self.model.data.observations
        if not seen.estimated.isnan().any():
            return seen.run_variance > 0
        return bool(_all_members(self.model) @ self.model.run_variances > _NEGLIGIBLE_NOISE**2)


def _improvement(
    kind: Callable[..., AcquisitionFunction],
    factory: AcquisitionFactory,
    pending: Tensor,
    baseline: Baseline,
) -> AcquisitionFunction:
    return kind(factory.committee, factory.best_f(baseline), X_pending=pending)


def _noisy_improvement(
    kind: Callable[..., AcquisitionFunction],
    factory: AcquisitionFactory,
    pending: Tensor,
    baseline: Baseline,
) -> AcquisitionFunction:
    tested, noise = baseline.X, factory.model.run_variances[factory.places]
    return kind(factory.committee, tested, noise, X_pending=pending)


def _on_believer(
    kind: Callable[..., AcquisitionFunction],
    factory: AcquisitionFactory,
    pending: Tensor,
    _: Baseline,
) -> AcquisitionFunction:
    return kind(factory.committee.believing(pending) if len(pending) else factory.committee)


def _kgcp(factory: AcquisitionFactory, pending: Tensor, baseline: Baseline) -> AcquisitionFunction:
    if factory.is_noisy:
        return _noisy_improvement(LogNoisyKGCP, factory, pending, baseline)
    return _improvement(partial(LogKGCP, sharpness=_SHARPNESS), factory, pending, baseline)


def _pgei(factory: AcquisitionFactory, pending: Tensor, baseline: Baseline) -> AcquisitionFunction:
    model, alpha = factory.model, factory.model.guidance.of_best()
    prior = model.members.mismatch.corrected if model.members.mismatch else model.data.simulated
    return PGEI(factory.committee, factory.best_f(baseline), prior, alpha, X_pending=pending)


def of_class(kind: type[AcquisitionFunction]) -> AcquisitionKind:
    """Return the kind of a user's BoTorch class."""

    def build(factory: AcquisitionFactory, pending: Tensor, baseline: Baseline) -> Acquisition:
        levels = baseline.levels[factory.places]
        return from_class.built(kind, factory.committee, baseline.X, levels, pending)

    like = POSTERIOR_MEAN if from_class.is_greedy(kind) else CONFIDENCE_BOUND
    return replace(like, build=build, is_logarithmic=from_class.is_logarithmic(kind))


EXPECTED_IMPROVEMENT = AcquisitionKind(partial(_improvement, WMEI), _best_member)
WEIGHTED_EI = AcquisitionKind(partial(_improvement, WMEI), _best_and_standard)
MOST_LIKELY_EI = AcquisitionKind(partial(_improvement, MLEI))
PRIOR_GUIDED_EI = AcquisitionKind(_pgei, _best_member, is_guided=True)
UTILITY_MEAN = AcquisitionKind(partial(_improvement, UtilityMean), _all_evenly)
AUGMENTED_EI = AcquisitionKind(partial(_noisy_improvement, AEI))
QUANTILE_IMPROVEMENT = AcquisitionKind(partial(_noisy_improvement, EQI))
CONFIDENCE_BOUND = AcquisitionKind(
    partial(_on_believer, partial(UpperConfidenceBound, beta=1.0)), is_logarithmic=False
)
POSTERIOR_MEAN = AcquisitionKind(
    partial(_on_believer, PosteriorMean), is_logarithmic=False, clearance=1e-2
)
KNOWLEDGE_GRADIENT = AcquisitionKind(
    _kgcp, notes=lambda factory: {"form": "noisy" if factory.is_noisy else "closed"}
)
