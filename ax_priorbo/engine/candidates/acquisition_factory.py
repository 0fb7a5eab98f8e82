"""The acquisition functions that a method can name, each built on a fitted model."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self, cast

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
    estimate_guidance,
)
from ax_priorbo.acquisition.pgei import Guidance
from ax_priorbo.engine.candidates.baseline import Baseline
from ax_priorbo.engine.surrogates.model_factory import DEFAULT_MODEL
from ax_priorbo.engine.surrogates.surrogates import FittedModel
from ax_priorbo.models import Committee, DenseGP

_NEGLIGIBLE_NOISE = 0.03  # a deviation, of standardised results
_SHARPNESS = 30.0


def _all_members(model: FittedModel) -> Tensor:
    return model.members.committee.weights


def _all_evenly(model: FittedModel) -> Tensor:
    return (_all_members(model) > 0).double()


def _best_member(model: FittedModel) -> Tensor:
    weights = _all_members(model)
    is_best = torch.arange(len(weights)) == model.members.best
    return weights if model.spec.fitting.samples else weights * is_best


def _best_and_standard(model: FittedModel) -> Tensor:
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

    build: Callable[["AcquisitionFactory", Tensor, Baseline], AcquisitionFunction]
    weights: Callable[[FittedModel], Tensor] = _all_members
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

    def __init__(self, model: FittedModel, kind: AcquisitionKind) -> None:
        self.model, self.kind = model, WEIGHTED_EI if model.spec is DEFAULT_MODEL else kind
        weights, models = self.kind.weights(model), model.members.committee.models
        self.weights = weights / weights.sum()
        sizes = [each.batch_shape.numel() for each in models]
        self._spans = [*zip(models, torch.arange(sum(sizes)).split(sizes), strict=True)]
        acting = [(each, span) for each, span in self._spans if self.weights[span].any()]
        self.places = torch.cat([span for _, span in acting])
        self.committee = Committee([each for each, _ in acting], self.weights[self.places])

    def __call__(self, pending: Tensor, baseline: Baseline) -> AcquisitionFunction:
        """Return the function, given `p x d` pending points and what to improve on."""
        return self.kind.build(self, pending, baseline)

    @torch.no_grad()
    def relative_to(self, point: Tensor) -> Self:
        """Return the factory of a model of `DenseGP`s that is sure of its value at a `d` point.

        Under drift, most doubt is about the level of all settings alike. To expected improvement
        that looks like a gain at the best setting itself, which it would then run for ever.
        """
        other, X = copy(self), point.unsqueeze(0)
        sure = [
            gp.condition_on_observations(X, gp.expected(X).unsqueeze(-1), X.new_zeros(1, 1))
            for gp in cast(Sequence[DenseGP], self.committee.models)
        ]
        other.committee = Committee(sure, self.committee.weights)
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
        return bool(_all_members(self.model) @ self.run_variances() > _NEGLIGIBLE_NOISE**2)

    @torch.no_grad()
    def run_variances(self) -> Tensor:
        """Return the typical noise variance of one run, as each member sees it."""
        seen, variances = self.model.data.observations, []
        for model, _ in self._spans:
            of_runs = seen.means.new_full((1,), seen.run_variance)
            if isinstance(model, DenseGP) and not self.model.spec.kind.interpolates:
                of_runs = model.noise() * seen.runs
            variances.append(of_runs.median(dim=-1).values.flatten())
        return torch.cat(variances)

    @cached_property
    def guidance(self) -> Guidance:
        """Each simulation's guidance for the best member."""
        best, data = self.model.members.best, self.model.data
        model, span = next((model, span) for model, span in self._spans if best in span)
        prior = data.mismatch if self.model.spec.mismatch else data.simulated
        guidance = estimate_guidance(cast(DenseGP, model), prior)
        return Guidance(*(values.view(len(span), -1)[best - span[0]] for values in guidance))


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
    tested, noise = baseline.X, factory.run_variances()[factory.places]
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
    data, alpha = factory.model.data, factory.guidance.of_best()
    prior = data.mismatch.corrected if factory.model.spec.mismatch else data.simulated
    return PGEI(factory.committee, factory.best_f(baseline), prior, alpha, X_pending=pending)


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
