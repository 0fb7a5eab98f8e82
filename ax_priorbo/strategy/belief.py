"""From a panel of fitted members to the acquisition function, and an account of the choice."""

from functools import cached_property
from typing import cast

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
from ax_priorbo.models import Committee, DenseGP
from ax_priorbo.models.fitting.flat import FlatView
from ax_priorbo.strategy.evidence import Evidence
from ax_priorbo.strategy.fitting import Circumstances
from ax_priorbo.strategy.methods import Method
from ax_priorbo.strategy.panel import fit_panel

_CRITERIA: dict[str, type[WMEI | MLEI | UtilityMean]] = {
    "ei": WMEI,
    "wmei": WMEI,
    "mlei": MLEI,
    "utility-mean": UtilityMean,
}
_NOISY_CRITERIA: dict[str, type[AEI | EQI | LogNoisyKGCP]] = {
    "aei": AEI,
    "eqi": EQI,
    "kgcp": LogNoisyKGCP,
}
_NEGLIGIBLE_NOISE = 0.03  # a deviation, of standardised results
_SHARPNESS = 30.0


class Belief:
    """What a method makes of the evidence.

    Attributes:
        committee: Every member with its weight. This is what predicts.
        evidence: What they were fitted to.
    """

    def __init__(self, method: Method, evidence: Evidence, given: Circumstances) -> None:
        self._method, self.evidence = method, evidence
        self._panel = fit_panel(method, evidence, given)
        self.committee = self._panel.committee
        self._best = int(self.committee.weights.argmax())

    def acquisition(self, pending: Tensor, baseline: Tensor) -> AcquisitionFunction:
        """Return the criterion, given `p x d` pending points and the results' rows to beat."""
        (committee, members), name = self._acting(), self._method.acquisition
        if name in ("cb", "mean"):
            believer = committee.believing(pending) if len(pending) else committee
            return UpperConfidenceBound(believer, 1.0) if name == "cb" else PosteriorMean(believer)
        if name in _NOISY_CRITERIA and (name != "kgcp" or self._is_noisy):
            tested, noise = self.evidence.X[baseline], self._run_variances()[members]
            return _NOISY_CRITERIA[name](committee, tested, noise, X_pending=pending)
        best_f = self._panel.levels[members][:, baseline].amax(dim=-1)
        if name == "kgcp":
            return LogKGCP(committee, best_f, X_pending=pending, sharpness=_SHARPNESS)
        if name != "pgei":
            return _CRITERIA[name](committee, best_f, X_pending=pending)
        evidence = self.evidence
        prior = evidence.mismatch.corrected if self._method.mismatch else evidence.simulated
        return PGEI(committee, best_f, prior, self._guidance.of_best(), X_pending=pending)

    def notes(self) -> dict[str, object]:
        """Return what a trial's record says of this belief, beside the report."""
        notes: dict[str, object] = {"model": self._panel.kinds[self._best]}
        if self._method.acquisition == "kgcp":
            notes["form"] = "noisy" if self._is_noisy else "closed"
        if self._method.fitting == "bounded":  # the next fit's warm start
            gp = cast(DenseGP, self.committee.models[0])
            notes["hyperparameters"] = FlatView(gp).read().tolist()
        return notes

    def improvement(self, baseline: Tensor) -> WMEI:
        """Return the log expected gain on the best estimate, whatever the method's criterion."""
        with torch.no_grad():
            best_f = self.committee.marginals(self.evidence.X[baseline])[0].amax(dim=-1)
        return WMEI(self.committee, best_f)

    def report(self) -> dict[str, list[float] | list[str]]:
        """Return the columns of `trust`: a value for each simulation, then one for none."""
        panel, method = self._panel, self._method

        def by_simulation(weights: Tensor) -> Tensor:
            shares = weights @ panel.shares
            return torch.cat([shares, (1 - shares.sum()).clamp_min(0).view(1)])

        columns = {"weight": by_simulation(self.committee.weights)}
        if method.is_scored:
            columns |= {**panel.scores, "used": by_simulation(self._acting_weights())}
        if method.acquisition == "pgei":
            guidance = self._guidance
            columns["alpha"] = torch.cat([guidance.of_best(), guidance.alpha.new_zeros(1)])
            scores = torch.cat([guidance.score, guidance.unguided])
            columns["guided_score"] = scores
            if not method.is_scored:  # its only model knows no simulation
                columns["weight"] = scores.softmax(dim=0)
        numbers = {name: values.tolist() for name, values in columns.items()}
        return numbers | {"member": self._strongest_kinds()} if method.is_scored else numbers

    @cached_property
    def _is_noisy(self) -> bool:
        """Whether SEMs or replicates show noise or, without them, the fit finds some."""
        seen = self.evidence.observations
        if not seen.estimated.isnan().any():
            return seen.run_variance > 0
        return bool(self.committee.weights @ self._run_variances() > _NEGLIGIBLE_NOISE**2)

    @torch.no_grad()
    def _run_variances(self) -> Tensor:
        """Return the typical noise variance of one run, as each member sees it."""
        seen = self.evidence.observations
        variances = []
        for model in self.committee.models:
            of_runs = seen.means.new_full((1,), seen.run_variance)
            if isinstance(model, DenseGP) and self._method.model != "interpolating":
                of_runs = model.noise() * seen.runs
            variances.append(of_runs.median(dim=-1).values.flatten())
        return torch.cat(variances)

    def _strongest_kinds(self) -> list[str]:
        """Return the kind of each simulation's strongest member, then the standard GP's."""
        weights = self.committee.weights.unsqueeze(-1).where(self._panel.shares > 0, -1)
        return [self._panel.kinds[i] for i in (*weights.argmax(dim=0).tolist(), 0)]

    def _acting_weights(self) -> Tensor:
        """Return the weights with which the members enter the acquisition function."""
        weights, method = self.committee.weights, self._method
        acting = torch.arange(len(weights)) == self._best
        if method.acquisition == "wmei" and method.is_scored:
            acting[0] = True  # algorithm 4: the best member, and the standard GP beside it
        elif method.acquisition not in ("ei", "pgei") or method.fitting == "slice":
            acting = weights > 0
        weights = acting.to(weights) if method.acquisition == "utility-mean" else weights * acting
        return weights / weights.sum()

    def _places(self) -> list[Tensor]:
        """Return, for each model, the places of its members in the committee."""
        sizes = [model.batch_shape.numel() for model in self.committee.models]
        return list(torch.arange(sum(sizes)).split(sizes))

    def _acting(self) -> tuple[Committee, Tensor]:
        """Return the committee of the models that take part, and its members' places."""
        weights = self._acting_weights()
        pairs = zip(self.committee.models, self._places(), strict=True)
        models, spans = zip(*((model, s) for model, s in pairs if weights[s].any()), strict=True)
        members = torch.cat(spans)
        return Committee(models, weights[members]), members

    @cached_property
    def _guidance(self) -> Guidance:
        """Each simulation's guidance for the best member."""
        pairs = zip(self.committee.models, self._places(), strict=True)
        model, span = next((model, span) for model, span in pairs if self._best in span)
        prior = self.evidence.mismatch if self._method.mismatch else self.evidence.simulated
        guidance = estimate_guidance(cast(DenseGP, model), prior)
        return Guidance(*(values.view(len(span), -1)[self._best - span[0]] for values in guidance))
