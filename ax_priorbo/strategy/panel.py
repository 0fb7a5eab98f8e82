"""Fit the members that a method's model names, and score them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from ax_priorbo.models import (
    Committee,
    DenseGP,
    LocalGainGP,
    MismatchGP,
    PriorInformedGP,
    PriorMeanGP,
    StandardGP,
    WeightedMixtureGP,
    fit_map,
    score,
)
from ax_priorbo.strategy.methods import Method
from ax_priorbo.strategy.units import Cube, Guides, Scale


@dataclass(frozen=True)
class Evidence:
    """The real results, on the unit cube and standardised by `scale`, and the simulations."""

    X: Tensor
    Y: Tensor
    Yvar: Tensor | None
    cube: Cube
    scale: Scale
    guides: Guides | None

    @property
    def data(self) -> tuple[Tensor, Tensor, Tensor | None]:
        """The first three arguments of every model."""
        return self.X, self.Y, self.Yvar

    @property
    def count(self) -> int:
        """How many simulations there are."""
        return len(self.guides.emulators) if self.guides else 0

    def simulated(self, X: Tensor) -> Tensor:
        """Return the `... x J` simulated values in the units of `Y`, as Lenz compares them."""
        assert self.guides is not None
        return (self.guides.in_metric_units(X) - self.scale.offset) / self.scale.factor

    @cached_property
    def mismatch(self) -> MismatchGP:
        """The fitted model of every simulation's mismatch."""
        return fit_map(
            MismatchGP(
                *self.data,
                prior=self.simulated,
                batch_shape=(self.count,),
                categorical=self.cube.categorical,
            )
        )


@dataclass(frozen=True, kw_only=True)
class Panel:
    """The fitted members.

    Attributes:
        committee: All of them, with their weights.
        kinds: What each member is.
        shares: `members x J`, how far each rests on each simulation.
        best_f: The value that each is to improve on.
        scores: By the name of a column of `trust`, a score for each simulation's member of one
            kind and then the standard GP's.
    """

    committee: Committee
    kinds: list[str]
    shares: Tensor
    best_f: Tensor
    scores: Mapping[str, Tensor] = field(default_factory=dict)


def fit_panel(method: Method, evidence: Evidence) -> Panel:
    """Return the members that `method.model` stands for."""
    if method.model in ("local-gain", "plain"):
        return _local_gain(evidence)
    return _lenz(method, evidence)


def _local_gain(evidence: Evidence) -> Panel:
    gp = LocalGainGP(*evidence.data, prior=evidence.guides, categorical=evidence.cube.categorical)
    committee = fit_map(gp).committee()
    kinds = [*["local-gain"] * evidence.count, "plain", "consensus"][: len(gp.shares)]
    with torch.no_grad():  # its own best estimate, since the best observation may be luck
        best_f = gp.expected(evidence.X).amax(dim=-1)
    return Panel(committee=committee, kinds=kinds, shares=gp.shares, best_f=best_f)


def _lenz(method: Method, evidence: Evidence) -> Panel:
    """Follow algorithms 2 to 6 up to the choice of a model."""
    count, scoring = evidence.count, method.scoring or "monte-carlo"
    standard = fit_map(StandardGP(*evidence.data, categorical=evidence.cube.categorical))
    models: list[DenseGP] = [standard]
    kinds, shares = ["standard"], torch.zeros(1, count, dtype=torch.double)
    scores, reported = score(standard, scoring).view(1), {}
    if method.is_scored:
        informed = fit_map(_informed(method, evidence))
        models.append(informed)
        kinds += ["prior-mean" if method.model == "prior-mean" else "pik"] * count
        shares = torch.cat([shares, torch.eye(count).to(shares)])
        scores = torch.cat([scores, score(informed, scoring)])
        reported["score"] = scores.roll(-1)
    if method.model == "wmk":
        # Only the best simulation's mixture takes part, but a batch cannot be cut to one member.
        weights = torch.stack([scores[0].expand(count), scores[1:]]).softmax(dim=0)
        mixture = WeightedMixtureGP(models, weights)
        models.append(mixture)
        kinds += ["wmk"] * count
        shares = torch.cat([shares, weights[1].diag()])
        is_best = torch.arange(count) == scores[1:].argmax()
        mixed = score(mixture, scoring)
        reported["mixture_score"] = torch.cat([mixed, scores[:1]])
        scores = torch.cat([scores, mixed.where(is_best, -torch.inf)])
    return Panel(
        committee=Committee(models, scores.softmax(dim=0)),
        kinds=kinds,
        shares=shares,
        best_f=evidence.Y.max().expand(len(scores)),
        scores=reported,
    )


def _informed(method: Method, evidence: Evidence) -> DenseGP:
    assert evidence.guides is not None
    if method.model == "prior-mean":
        return PriorMeanGP(
            *evidence.data,
            prior=evidence.simulated,
            batch_shape=(evidence.count,),
            categorical=evidence.cube.categorical,
        )
    return PriorInformedGP(
        *evidence.data,
        prior=evidence.simulated,
        span=evidence.guides.spans() / abs(evidence.scale.factor),
        mismatch=evidence.mismatch if method.mismatch else None,
    )
