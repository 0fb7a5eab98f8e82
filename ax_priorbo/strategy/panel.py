"""Fit the members that a method's model names, and score them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import torch
from torch import Tensor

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
from ax_priorbo.strategy.evidence import Evidence
from ax_priorbo.strategy.fitting import Circumstances, fit
from ax_priorbo.strategy.methods import KRIGING_MODELS, Method


@dataclass(frozen=True, kw_only=True)
class Panel:
    """The fitted members.

    Attributes:
        committee: All of them, with their weights.
        kinds: What each member is.
        shares: `members x J`, how far each rests on each simulation.
        levels: `members x n`, what each takes the tested settings to be worth.
        scores: By the name of a column of `trust`, a score for each simulation's member of one
            kind and then the standard GP's.
    """

    committee: Committee
    kinds: list[str]
    shares: Tensor
    levels: Tensor
    scores: Mapping[str, Tensor] = field(default_factory=dict)


def fit_panel(method: Method, evidence: Evidence, given: Circumstances) -> Panel:
    """Return the members that `method.model` stands for."""
    if method.model in ("local-gain", "plain"):
        return _local_gain(method, evidence, given)
    if method.model in (*KRIGING_MODELS, "forest"):
        return _single(method, evidence, given)
    return _lenz(method, evidence)


def _local_gain(method: Method, evidence: Evidence, given: Circumstances) -> Panel:
    if method.fitting == "map":
        gp = evidence.local_gain  # which the judge shares
    else:
        gp = fit(evidence.unfitted_local_gain(), method.fitting, given)
    committee = Committee([gp]) if method.fitting == "slice" else gp.committee()
    with torch.no_grad():  # its own estimates, since the best observation may be luck
        levels = committee.marginals(evidence.X)[0]
    return Panel(committee=committee, kinds=gp.kinds, shares=gp.reliance(), levels=levels)


def _single(method: Method, evidence: Evidence, given: Circumstances) -> Panel:
    """Return a surrogate that knows no simulation: alone, or as samples of its hyperparameters."""
    X, Y, categorical = evidence.X, evidence.Y, evidence.cube.categorical
    model: ForestModel | KrigingGP
    if method.model == "forest":
        model = ForestModel(X, Y, categorical=categorical)
    else:
        seen, moosbauers = evidence.observations, method.model != "kriging"
        model = KrigingGP(
            X,
            Y,
            seen.settled.unsqueeze(-1),
            nu=1.5 if moosbauers else 2.5,
            nugget=method.model != "interpolating",
            noise=seen.unknown_noise() if moosbauers else evidence.noise,
            categorical=categorical,
        )
        model = fit(model, method.fitting, given)
    committee = Committee([model])
    with torch.no_grad():
        levels = committee.marginals(X)[0]
    kinds, shares = [str(method.model)] * len(levels), X.new_zeros(len(levels), evidence.count)
    return Panel(committee=committee, kinds=kinds, shares=shares, levels=levels)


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
        levels=evidence.Y.T.expand(len(scores), -1),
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
