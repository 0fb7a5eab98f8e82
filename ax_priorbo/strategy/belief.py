"""From a panel of fitted members to the acquisition function, and an account of the choice."""

from functools import cached_property
from typing import cast

import torch
from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from ax_priorbo.acquisition import MLEI, PGEI, WMEI, UtilityMean, estimate_guidance
from ax_priorbo.acquisition.pgei import Guidance
from ax_priorbo.models import Committee, DenseGP
from ax_priorbo.strategy.methods import Method
from ax_priorbo.strategy.panel import Evidence, fit_panel

_CRITERIA: dict[str, type[WMEI | MLEI | UtilityMean]] = {
    "ei": WMEI,
    "wmei": WMEI,
    "mlei": MLEI,
    "utility-mean": UtilityMean,
}


class Belief:
    """What a method makes of the evidence.

    Attributes:
        committee: Every member with its weight. This is what predicts.
    """

    def __init__(self, method: Method, evidence: Evidence) -> None:
        self._method, self._evidence = method, evidence
        self._panel = fit_panel(method, evidence)
        self.committee = self._panel.committee
        self._best = int(self.committee.weights.argmax())

    @property
    def leader(self) -> str:
        """The kind of the member with the highest weight."""
        return self._panel.kinds[self._best]

    def acquisition(self, pending: Tensor) -> AcquisitionFunction:
        """Return the criterion, given `p x d` pending points."""
        committee, members = self._acting()
        best_f = self._panel.best_f[members]
        if self._method.acquisition != "pgei":
            return _CRITERIA[self._method.acquisition](committee, best_f, X_pending=pending)
        evidence = self._evidence
        prior = evidence.mismatch.corrected if self._method.mismatch else evidence.simulated
        return PGEI(committee, best_f, prior, self._guidance.of_best(), X_pending=pending)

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
        elif method.acquisition not in ("ei", "pgei"):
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
        prior = self._evidence.mismatch if self._method.mismatch else self._evidence.simulated
        guidance = estimate_guidance(cast(DenseGP, model), prior)
        return Guidance(*(values.view(len(span), -1)[self._best - span[0]] for values in guidance))
