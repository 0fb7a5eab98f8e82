"""The models that a method can name, each fitted as a committee of weighted members."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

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
    PriorInformedGP,
    PriorMeanGP,
    StandardGP,
    WeightedMixtureGP,
    fit_map,
    score,
)
from ax_priorbo.models.fitting.scoring import Scoring
from ax_priorbo.models.noise import UnknownNoise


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
    """

    committee: Committee
    kinds: list[str]
    shares: Tensor
    levels: Tensor
    scores: Mapping[str, Tensor] = field(default_factory=dict)

    @property
    def best(self) -> int:
        """The member with the highest weight."""
        return int(self.committee.weights.argmax())


@dataclass(frozen=True)
class ModelKind:
    """A model, and what it can be combined with.

    Attributes:
        build: Fits its members.
        uses_simulations: Whether tables have any effect on it.
        is_scored: Whether it has a member for each table, weighed by cross-validation or the like.
        takes_fitting: Whether its hyperparameters can be set in another way than by MAP.
        takes_mismatch: Whether its kernel can use a model of each table's mismatch.
        takes_guidance: Whether prior-guided expected improvement can work with it.
        interpolates: Whether it passes through every result.
        is_adaptive: Whether the study adapts to cliffs and rugged tables. The papers' models only
            have penalties drawn in.
        is_smooth: Whether its predictions have a gradient.
        with_simulations: The model that stands in for it in a study that has tables.
    """

    build: Callable[[TrainingData, "ModelSpec"], Members]
    uses_simulations: bool = False
    is_scored: bool = False
    takes_fitting: bool = False
    takes_mismatch: bool = False
    takes_guidance: bool = False
    interpolates: bool = False
    is_adaptive: bool = False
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


def local_gain(data: TrainingData, spec: ModelSpec) -> Members:
    """Return the members of `auto`."""
    if spec.fitting is MAP:
        gp = data.local_gain  # which the confidence and the constraints share
    else:
        gp = spec.fitting.fit(data.unfitted_local_gain(), spec.options)
    committee = Committee([gp]) if spec.fitting.samples else gp.committee()
    with torch.no_grad():  # its own estimates, since the best observation may be luck
        levels = committee.marginals(data.X)[0]
    return Members(committee=committee, kinds=gp.kinds, shares=gp.reliance(), levels=levels)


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
    gp = fit_map(StandardGP(*data.tensors, categorical=data.cube.categorical))
    return Members(
        committee=Committee([gp]),
        kinds=["standard"],
        shares=data.X.new_zeros(1, data.count),
        levels=data.Y.T,
    )


def prior_mean(data: TrainingData, spec: ModelSpec) -> Members:
    """Return the standard GP, and one with each simulation as its mean."""
    shape, categorical = (data.count,), data.cube.categorical
    gp = PriorMeanGP(
        *data.tensors, prior=data.simulated, batch_shape=shape, categorical=categorical
    )
    return _scored(gp, "prior-mean", data, spec)


def prior_informed(data: TrainingData, spec: ModelSpec) -> Members:
    """Return the standard GP, and one with each simulation's kernel (Lenz, algorithms 2 to 5)."""
    assert data.tables is not None
    gp = PriorInformedGP(
        *data.tensors,
        prior=data.simulated,
        span=data.tables.spans() / abs(data.scale.factor),
        mismatch=data.mismatch if spec.mismatch else None,
    )
    return _scored(gp, "pik", data, spec)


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
    return Members(
        committee=Committee([*models, mixture], torch.cat([scores, competing]).softmax(dim=0)),
        kinds=members.kinds + ["wmk"] * count,
        shares=torch.cat([members.shares, weights[1].diag()]),
        levels=data.Y.T.expand(2 * count + 1, -1),
        scores={**members.scores, "mixture_score": torch.cat([mixed, scores[:1]])},
    )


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
    committee = Committee([model])
    with torch.no_grad():
        levels = committee.marginals(data.X)[0]
    kinds, shares = [spec.name] * len(levels), levels.new_zeros(len(levels), data.count)
    return Members(committee=committee, kinds=kinds, shares=shares, levels=levels)


def _scored(informed: DenseGP, kind: str, data: TrainingData, spec: ModelSpec) -> Members:
    plain = standard(data, spec)
    models: list[DenseGP] = [*plain.committee.models, fit_map(informed)]  # type: ignore[list-item]
    scores = torch.cat([score(model, spec.scoring).view(-1) for model in models])
    return Members(
        committee=Committee(models, scores.softmax(dim=0)),
        kinds=plain.kinds + [kind] * data.count,
        shares=torch.cat([plain.shares, torch.eye(data.count).to(plain.shares)]),
        levels=data.Y.T.expand(len(scores), -1),
        scores={"score": scores.roll(-1)},
    )


LOCAL_GAIN = ModelKind(local_gain, uses_simulations=True, takes_fitting=True, is_adaptive=True)
DEFAULT_MODEL = ModelSpec("local-gain", LOCAL_GAIN)
"""For every quantity that is not an objective, and wherever another model breaks down."""
