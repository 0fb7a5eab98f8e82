"""The models that a method can name, each fitted as a committee of weighted members."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from ax_priorbo.engine.surrogates.fitting import MAP, FitOptions, Fitting
from ax_priorbo.engine.surrogates.training_data import TrainingData
from ax_priorbo.models import (
    Committee,
    DenseGP,
    ForestModel,
    KrigingGP,
    LocalGainGP,
    MismatchGP,
    PriorInformedGP,
    PriorMeanGP,
    StandardGP,
    WeightedMixtureGP,
    fit_map,
    score,
)
from ax_priorbo.models.changing import ChangingGP
from ax_priorbo.models.fitting.scoring import Scoring
from ax_priorbo.models.from_class import FittedClass, arguments_of
from ax_priorbo.models.kernels.base import Prior
from ax_priorbo.models.noise import Observations, UnknownNoise


@dataclass(frozen=True, kw_only=True)
class Members:
    """The fitted members of a model.

    Attributes:
        committee: All of them, with their weights. This is what predicts.
        kinds: What each member is.
        shares: `members x J`, how far each rests on each simulation.
        levels: `members x n`, what each takes the tested settings to be worth.
        scores: By the name of a column of `trust`, a score for each simulation's member of one
            kind and then the standard GP's. Empty unless the members are weighed by scores.
        mismatch: The model of every simulation's mismatch, if the method has one.
        given: Returns the committee for other results, where `Committee.given` cannot.
    """

    committee: Committee
    kinds: list[str]
    shares: Tensor
    levels: Tensor
    scores: Mapping[str, Tensor] = field(default_factory=dict)
    mismatch: MismatchGP | None = None
    given: Callable[[Observations], Committee] | None = None

    @property
    def spans(self) -> list[tuple[Model, Tensor]]:
        """Each model, with the places of its members among all."""
        sizes = [model.batch_shape.numel() for model in self.committee.models]
        return [*zip(self.committee.models, torch.arange(sum(sizes)).split(sizes), strict=True)]

    @property
    def best(self) -> int:
        """The member with the highest weight."""
        return int(self.committee.weights.argmax())


@dataclass(frozen=True)
class ModelKind:
    """A model, and what it can be combined with.

    Attributes:
        build: Fits its members.
        uses_simulations: Whether simulations have any effect on it.
        needs_simulations: Whether it is pointless without one.
        is_scored: Whether it has a member for each table, weighed by cross-validation or the like.
        takes_fitting: Whether its hyperparameters can be set in another way than by MAP.
        takes_mismatch: Whether its kernel can use a model of each table's mismatch.
        takes_guidance: Whether prior-guided expected improvement can work with it.
        interpolates: Whether it passes through every result.
        is_adaptive: Whether the study adapts to cliffs. The papers' models only have penalties
            drawn in.
        judges: Whether it also serves the limits and the confidence, in place of `auto`'s.
        is_smooth: Whether its predictions have a gradient.
        with_simulations: The model that stands in for it in a study that has tables.
    """

    build: Callable[[TrainingData, "ModelSpec"], Members]
    uses_simulations: bool = False
    needs_simulations: bool = False
    is_scored: bool = False
    takes_fitting: bool = False
    takes_mismatch: bool = False
    takes_guidance: bool = False
    interpolates: bool = False
    is_adaptive: bool = False
    judges: bool = False
    is_smooth: bool = True
    with_simulations: str | None = None


@dataclass(frozen=True)
class ModelSpec:
    """A model with all that decides how it is fitted; the names are those of `Method`."""

    name: str
    kind: ModelKind
    fitting: Fitting = MAP
    mismatch: bool = False
    scoring: Scoring = "monte-carlo"
    aggregate: bool = True
    options: FitOptions = field(default_factory=FitOptions)


def local_gain_gp(
    data: TrainingData, variances: Tensor, rough: bool, noise: UnknownNoise | None = None
) -> LocalGainGP:
    """Return the unfitted members of `auto`, given the results' `n` variances where known."""
    sources, context = data.sources, data.cube.context
    model = partial(ChangingGP, context=context, ages=data.ages) if data.changes else LocalGainGP
    prior: Prior | None = sources
    centre = data.X.new_zeros(data.count)
    if sources and data.cautious:
        # A safe start lies at the sources' extreme, where the local gain would make even the
        # shortest step uncertain. Here it grows with the way towards the limit instead.
        centre = sources(data.X).mean(dim=0)
        prior = lambda X: sources(X) - centre  # noqa: E731
    return model(
        data.X,
        data.Y,
        variances.unsqueeze(-1),
        prior=prior,
        categorical=data.cube.categorical,
        noise=noise or data.noise,
        rough=rough,
        doubt=sources.extrapolation if sources and sources.is_partial else None,
        cautious=data.cautious,
        calibrated=data.calibrated(centre),
    )


def local_gain_members(gp: LocalGainGP, committee: Committee, data: TrainingData) -> Members:
    """Return the members of a fitted `local_gain_gp`."""
    with torch.no_grad():  # its own estimates, since the best observation may be luck
        levels = committee.marginals(data.X)[0]
    return Members(committee=committee, kinds=gp.kinds, shares=gp.reliance(), levels=levels)


def local_gain(data: TrainingData, spec: ModelSpec) -> Members:
    """Return the members of `auto`, with any fitting."""
    unfitted = partial(local_gain_gp, data, data.observations.settled, rough=data.noisy)
    gp = spec.fitting.fit(unfitted(), spec.options)
    committee = Committee([gp]) if spec.fitting.samples else gp.committee()
    if spec.fitting.ignores_priors and data.sources:
        # Weights count the priors, and the member that fits best strays furthest from them.
        committee = Committee([*committee.models], fit_map(unfitted()).weights())
    return local_gain_members(gp, committee, data)


def kriging(data: TrainingData, spec: ModelSpec) -> Members:
    """Return van der Herten's Matérn 5/2 model."""
    return _kriging(data, spec, nu=2.5, noise=data.noise)


def noisy_kriging(data: TrainingData, spec: ModelSpec) -> Members:
    """Return Moosbauer's Matérn 3/2 model, which expects noise unless it interpolates."""
    return _kriging(data, spec, nu=1.5, noise=data.observations.unknown_noise())


def forest(data: TrainingData, spec: ModelSpec) -> Members:
    """Return a random forest."""
    return _alone(ForestModel(data.X, data.Y, categorical=data.cube.categorical), data, spec)


def standard(data: TrainingData, spec: ModelSpec) -> Members:
    """Return Lenz's standard GP alone."""
    categorical, mismatch = data.cube.categorical, None
    gp = fit_map(StandardGP(*data.tensors, categorical=categorical))
    if spec.mismatch:
        options: dict[str, Any] = {"batch_shape": (data.count,), "categorical": categorical}
        mismatch = fit_map(MismatchGP(*data.tensors, prior=data.simulated, **options))
    return Members(
        committee=Committee([gp]),
        kinds=["standard"],
        shares=data.X.new_zeros(1, data.count),
        levels=data.Y.T,
        mismatch=mismatch,
    )


def prior_mean(data: TrainingData, spec: ModelSpec) -> Members:
    """Return the standard GP, and one with each simulation as its mean."""
    shape, categorical = (data.count,), data.cube.categorical
    gp = PriorMeanGP(
        *data.tensors, prior=data.simulated, batch_shape=shape, categorical=categorical
    )
    return _scored(standard(data, spec), gp, "prior-mean", data, spec)


def prior_informed(data: TrainingData, spec: ModelSpec) -> Members:
    """Return the standard GP, and one with each simulation's kernel (Lenz, algorithms 2 to 5)."""
    assert data.sources is not None
    plain = standard(data, spec)
    gp = PriorInformedGP(
        *data.tensors,
        prior=data.simulated,
        span=data.sources.spans() / abs(data.scale.factor),
        mismatch=plain.mismatch,
    )
    return _scored(plain, gp, "pik", data, spec)


def weighted_mixture(data: TrainingData, spec: ModelSpec) -> Members:
    """Return the members of `prior_informed`, and their mixtures (Lenz, algorithm 6)."""
    members, count = prior_informed(data, spec), data.count
    scores = members.scores["score"].roll(1)
    models: list[DenseGP] = [*members.committee.models]  # type: ignore[list-item]
    # Only the best simulation's mixture takes part, but a batch cannot be cut to one member.
    weights = torch.stack([scores[0].expand(count), scores[1:]]).softmax(dim=0)
    mixture = WeightedMixtureGP(models, weights)
    mixed = score(mixture, spec.scoring)
    competing = mixed.where(torch.arange(count) == scores[1:].argmax(), -torch.inf)
    return replace(
        members,
        committee=Committee([*models, mixture], torch.cat([scores, competing]).softmax(dim=0)),
        kinds=members.kinds + ["wmk"] * count,
        shares=torch.cat([members.shares, weights[1].diag()]),
        levels=data.Y.T.expand(2 * count + 1, -1),
        scores={**members.scores, "mixture_score": torch.cat([mixed, scores[:1]])},
    )


def of_class(kind: type[Model]) -> ModelKind:
    """Return the kind of a user's BoTorch class."""

    def build(data: TrainingData, spec: ModelSpec) -> Members:
        fitted = FittedClass(kind, data.observations, data.sources)
        members = _alone(fitted.committee, data, spec)
        return replace(members, shares=fitted.shares(), given=fitted.given)

    needed, smooth = arguments_of(kind).get("prior"), not issubclass(kind, ForestModel)
    return ModelKind(build, needed is not None, bool(needed), judges=True, is_smooth=smooth)


def _kriging(data: TrainingData, spec: ModelSpec, nu: float, noise: UnknownNoise | None) -> Members:
    gp = KrigingGP(
        data.X,
        data.Y,
        data.observations.settled.unsqueeze(-1),
        nu=nu,
        nugget=not spec.kind.interpolates,
        noise=noise,
        categorical=data.cube.categorical,
    )
    return _alone(spec.fitting.fit(gp, spec.options), data, spec)


def _alone(model: Model, data: TrainingData, spec: ModelSpec) -> Members:
    """Return a model that knows no simulation: itself, or the samples of its hyperparameters."""
    committee = model if isinstance(model, Committee) else Committee([model])
    with torch.no_grad():
        levels = committee.marginals(data.X)[0]
    kinds, shares = [spec.name] * len(levels), levels.new_zeros(len(levels), data.count)
    return Members(committee=committee, kinds=kinds, shares=shares, levels=levels)


def _scored(
    plain: Members, informed: DenseGP, kind: str, data: TrainingData, spec: ModelSpec
) -> Members:
    models: list[DenseGP] = [*plain.committee.models, fit_map(informed)]  # type: ignore[list-item]
    scores = torch.cat([score(model, spec.scoring).view(-1) for model in models])
    return replace(
        plain,
        committee=Committee(models, scores.softmax(dim=0)),
        kinds=plain.kinds + [kind] * data.count,
        shares=torch.cat([plain.shares, torch.eye(data.count).to(plain.shares)]),
        levels=data.Y.T.expand(len(scores), -1),
        scores={"score": scores.roll(-1)},
    )


LOCAL_GAIN = ModelKind(local_gain, uses_simulations=True, takes_fitting=True, is_adaptive=True)
DEFAULT_MODEL = ModelSpec("local-gain", LOCAL_GAIN)
"""Judges for the papers' models, and stands in wherever one breaks down."""
