"""Maximise one belief's criterion over the domain, and say what the point is worth."""

import math
from collections.abc import Sequence
from functools import cached_property

import torch
from botorch.acquisition import PosteriorMean
from torch import Tensor

from ax_priorbo.acquisition.domain import Domain
from ax_priorbo.acquisition.search import Criterion, ranked_candidates, scattered
from ax_priorbo.strategy.belief import Belief
from ax_priorbo.strategy.methods import Method
from ax_priorbo.strategy.pareto import Front
from ax_priorbo.strategy.surrogate import PriorSurrogate

_CLEARANCE, _CLEARANCE_OF_MEAN = 1e-3, 1e-2
_NEAR_INCUMBENT, _NEAR_REACHES = 64, (1e-2, 10**-0.7)
_AS_GOOD = math.log(0.9)
_SURELY_FEASIBLE, _PROBABLY_FEASIBLE = math.log(0.975), math.log(0.5)


class Proposer:
    """Works on the unit cube. `pending` is `p x d`; `taken` adds the tested points."""

    def __init__(self, surrogate: PriorSurrogate, method: Method, length: float | None) -> None:
        self._surrogate, self._method = surrogate, method
        self.belief: Belief = surrogate.belief(surrogate.goal.objective, length)

    def criterion(self, pending: Tensor) -> Criterion:
        """Return the acquisition function, discounted by the chance of a feasible result."""
        if self._surrogate.goal.is_multiple:
            return self._if_feasible(self._front.gain(pending))
        return self._if_feasible(self.belief.acquisition(pending, self._baseline))

    def propose(self, domain: Domain, pending: Tensor, taken: Tensor, seed: int) -> Tensor:
        """Return the best new point, `1 x d`; or `0 x d` if the domain is used up."""
        # Lenz's models can stay hopeful about a simulation's optimum after it has been tried, and
        # the mean response about its own.
        clearance = _CLEARANCE if self._method.needs_simulations else 0.0
        clearance = _CLEARANCE_OF_MEAN if self._method.acquisition == "mean" else clearance
        return self._best(self.criterion(pending), domain, taken, seed, clearance)

    def optimum(self, domain: Domain, seed: int) -> Tensor:
        """Return the `1 x d` point with the best prediction that should meet the constraints."""
        mean, tested = PosteriorMean(self.belief.committee), self.belief.evidence.X

        def criterion(X: Tensor) -> Tensor:
            doubt = _SURELY_FEASIBLE - self._surrogate.feasibility.log_worthwhile(X.squeeze(-2))
            return mean(X) - 100 * doubt.clamp_min(0)

        return self._best(criterion, domain, tested[:0], seed, hints=tested)

    @torch.no_grad()
    def best_tested(self, domain: Domain) -> Tensor | None:
        """Return the best prediction's setting, on Ax's side, among the tested and feasible."""
        X = self._surrogate.results[self._surrogate.goal.objective].X
        unit, committee = self._surrogate.cube.to_unit(X), self.belief.committee
        inside = domain.admits(unit) & (unit - unit.clamp(*domain.bounds)).abs().le(1e-9).all(
            dim=-1
        )
        means, log_met = (
            committee.weights @ committee.marginals(unit)[0],
            self._surrogate.feasibility.log_met(unit),
        )
        for least in (_SURELY_FEASIBLE, _PROBABLY_FEASIBLE):
            if (fit := inside & (log_met >= least)).any():
                return X[means.where(fit, -torch.inf).argmax()]
        return None

    @torch.no_grad()
    def appraise(
        self, point: Tensor, pending: Tensor, repeatable: Sequence[int]
    ) -> dict[str, float]:
        """Say what the `1 x d` point should gain, and which trial's replicate would do as well."""
        surrogate, belief = self._surrogate, self.belief
        if surrogate.goal.is_multiple:
            return {}
        log_gain = self._if_feasible(belief.improvement(self._baseline))(point.unsqueeze(1))
        appraisal = {"gain": abs(belief.evidence.scale.factor) * float(log_gain.exp())}
        observed = surrogate.results[surrogate.goal.objective]
        trials = observed.group_indices
        if repeatable and trials is not None:
            rows = torch.isin(trials, torch.tensor(repeatable))
            points = torch.cat([point, surrogate.cube.to_unit(observed.X[rows])])
            values = self.criterion(pending)(points.unsqueeze(1))
            values[0] += _AS_GOOD if self._method.is_logarithmic else 0.0
            if best := int(values.argmax()):
                appraisal["repeat"] = int(trials[rows][best - 1])
        return appraisal

    def gaps(self, point: Tensor, taken: Tensor) -> dict[str, float]:
        """Return the distances that an ensemble's radius needs."""
        evidence = self.belief.evidence
        others = (evidence.X - evidence.X[evidence.Y.argmax()]).norm(dim=-1)
        spacing = float(others[others > 0].min()) if others.any() else 0.0
        return {"distance": float((taken - point).norm(dim=-1).min()), "spacing": spacing}

    def _best(
        self,
        criterion: Criterion,
        domain: Domain,
        taken: Tensor,
        seed: int,
        clearance: float = 0.0,
        hints: Tensor | None = None,
    ) -> Tensor:
        surrogate = self._surrogate
        starts = [scattered(self._incumbents(), _NEAR_REACHES, seed)]
        starts += [surrogate.evidence(o).promising_rows() for o in surrogate.goal.objectives]
        return ranked_candidates(
            criterion,
            domain,
            hints=torch.cat(starts if hints is None else [*starts, hints]),
            taken=taken,
            seed=seed,
            clearance=clearance,
            smooth=self._method.model != "forest",
        )[:1]

    def _incumbents(self) -> Tensor:
        """Return the points to search around: copies of the best result, or of the front."""
        evidence = self.belief.evidence
        best = evidence.X[self._baseline][evidence.Y[self._baseline].argmax(dim=0)]
        if self._surrogate.goal.is_multiple:
            best = self._front.points
        return best[torch.arange(_NEAR_INCUMBENT) % len(best)]

    def _if_feasible(self, log_gain: Criterion) -> Criterion:
        feasibility = self._surrogate.feasibility
        if feasibility.is_trivial:
            return log_gain
        return lambda X: log_gain(X) + feasibility.log_worthwhile(X.squeeze(-2))

    @cached_property
    def _front(self) -> Front:
        return Front(self._surrogate)

    @cached_property
    def _baseline(self) -> Tensor:
        """The rows to improve on: those probably feasible or, failing that, the worst."""
        evidence = self.belief.evidence
        with torch.no_grad():
            rows = (self._surrogate.feasibility.log_met(evidence.X) >= _PROBABLY_FEASIBLE).nonzero()
        return rows.flatten() if len(rows) else evidence.Y.argmin().view(1)
