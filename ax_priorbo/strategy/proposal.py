"""Maximise one belief's criterion over the domain, and say what the point is worth."""

import math
from collections.abc import Sequence
from functools import cached_property

import torch
from botorch.acquisition import PosteriorMean
from torch import Tensor

from ax_priorbo.acquisition.domain import Domain
from ax_priorbo.acquisition.search import Criterion, ranked_candidates
from ax_priorbo.strategy.belief import Belief
from ax_priorbo.strategy.methods import Method
from ax_priorbo.strategy.surrogate import PriorSurrogate

_CLEARANCE, _CLEARANCE_OF_MEAN = 1e-3, 1e-2
_NEAR_INCUMBENT = torch.logspace(-2, -0.7, 64, dtype=torch.double).unsqueeze(-1)
_AS_GOOD = math.log(0.9)
_SURELY_FEASIBLE = math.log(0.975)


class Proposer:
    """Works on the unit cube. `pending` is `p x d`; `taken` adds the tested points."""

    def __init__(self, surrogate: PriorSurrogate, belief: Belief, method: Method) -> None:
        self._surrogate, self.belief, self._method = surrogate, belief, method

    def criterion(self, pending: Tensor) -> Criterion:
        """Return the acquisition function, discounted by the chance of meeting the constraints."""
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
            doubt = _SURELY_FEASIBLE - self._surrogate.log_feasibility(X.squeeze(-2))
            return mean(X) - 100 * doubt.clamp_min(0)

        return self._best(criterion, domain, tested[:0], seed, hints=tested)

    @torch.no_grad()
    def appraise(
        self, point: Tensor, pending: Tensor, repeatable: Sequence[int]
    ) -> dict[str, float]:
        """Say what the `1 x d` point should gain, and which trial's replicate would do as well."""
        surrogate, belief = self._surrogate, self.belief
        log_gain = self._if_feasible(belief.improvement(self._baseline))(point.unsqueeze(1))
        appraisal = {"gain": abs(belief.evidence.scale.factor) * float(log_gain.exp())}
        trials = surrogate.observed.group_indices
        if repeatable and trials is not None:
            rows = torch.isin(trials, torch.tensor(repeatable))
            points = torch.cat([point, surrogate.cube.to_unit(surrogate.observed.X[rows])])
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
        best = surrogate.observed.X[(surrogate.goal.sign * surrogate.observed.Y).argmax()]
        generator = torch.Generator().manual_seed(seed)
        steps = torch.randn(len(_NEAR_INCUMBENT), len(best), generator=generator, dtype=best.dtype)
        starts = [surrogate.cube.to_unit(best) + _NEAR_INCUMBENT * steps]
        starts += [] if surrogate.guides is None else [surrogate.guides.best_rows()]
        return ranked_candidates(
            criterion,
            domain,
            hints=torch.cat(starts if hints is None else [*starts, hints]),
            taken=taken,
            seed=seed,
            clearance=clearance,
            smooth=self._method.model != "forest",
        )[:1]

    def _if_feasible(self, log_gain: Criterion) -> Criterion:
        if not self._surrogate.goal.limits:
            return log_gain
        return lambda X: log_gain(X) + self._surrogate.log_feasibility(X.squeeze(-2))

    @cached_property
    def _baseline(self) -> Tensor:
        """The rows to improve on: those probably feasible or, failing that, the worst."""
        evidence = self.belief.evidence
        with torch.no_grad():
            rows = (self._surrogate.log_feasibility(evidence.X) >= math.log(0.5)).nonzero()
        return rows.flatten() if len(rows) else evidence.Y.argmin().view(1)
