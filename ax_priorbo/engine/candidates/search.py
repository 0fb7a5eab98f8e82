"""Maximise the method's acquisition function over the domain, and say what the point is worth."""

import math
from functools import cached_property, partial

import torch
from torch import Tensor

from ax_priorbo.acquisition import WMEI
from ax_priorbo.engine.candidates.acquisition_factory import AcquisitionFactory, AcquisitionKind
from ax_priorbo.engine.candidates.anchor import Straying
from ax_priorbo.engine.candidates.asking import Asking, has_ample_calls
from ax_priorbo.engine.candidates.baseline import Baseline, as_run_in
from ax_priorbo.engine.candidates.domain import Domain
from ax_priorbo.engine.candidates.optimize import Acquisition, ranked_candidates, scattered
from ax_priorbo.engine.candidates.trial_cost import RunningCost, TrialCost
from ax_priorbo.engine.surrogates.surrogates import Surrogates

# Lenz's methods can stay hopeful about a simulation's optimum after it has been tried.
_CLEARANCE_IF_LED = 1e-3
_NEAR_INCUMBENT, _NEAR_REACHES = 64, (1e-2, 10**-0.7)
_PROBES = 256
_AS_GOOD = math.log(0.9)
_SURELY_FEASIBLE = math.log(0.975)


class Search:
    """Works on the unit cube. `pending` is `p x d`; `taken` adds the tested points.

    Args:
        surrogates: The models.
        kind: The method's acquisition function.
        domain: Its fixed values are the conditions in which to improve on the tested settings.
        length: An ensemble's length-scale.
    """

    def __init__(
        self,
        surrogates: Surrogates,
        kind: AcquisitionKind,
        domain: Domain,
        length: float | None = None,
    ) -> None:
        self._surrogates, self._config, self._domain = surrogates, surrogates.config, domain
        model = surrogates.stable.model(self._config.objective, length)
        self.factory = AcquisitionFactory(model, kind)
        self._committee, self._spec = self.factory.model.committee, self.factory.model.spec
        self._data = self.factory.model.data

    def acquisition(self, pending: Tensor) -> Acquisition:
        """Return the acquisition function, discounted by the chance of a feasible result."""
        factory, baseline = self.factory, self._baseline
        factory = factory.relative_to(baseline.best) if self._surrogates.drifts else factory
        gain = self._if_feasible(factory(pending, baseline))
        is_warped = self._data.scale.warp is not None and self._spec.kind.is_adaptive
        if not (is_warped and self.factory.kind.is_logarithmic):
            return gain
        unanchored = None if len(self._surrogates.baseline) or self._is_running else self._domain
        cost = TrialCost(self.factory.model, self._baseline, unanchored)
        return lambda X: gain(X) - cost(X.squeeze(-2))

    def candidate(self, domain: Domain, pending: Tensor, taken: Tensor, seed: int) -> Tensor:
        """Return the best new point, `1 x d`; or `0 x d` if the domain is used up."""
        kind = self.factory.kind
        is_led = self._spec.kind.is_scored or kind.is_guided
        clearance = max(kind.clearance, _CLEARANCE_IF_LED * is_led)
        gain, log_trials = self.acquisition(pending), domain.log_trials
        if self._is_running and kind.is_logarithmic and not self._config.is_multiple:
            gain = self._for_its_cost(gain, domain, seed)
        if len(self._surrogates.baseline) and kind.is_logarithmic:
            gain = self._near_the_baseline(gain)
        # A moving optimum is followed by small gains, which a coarse climb would lag behind.
        coarse = kind.is_logarithmic and not self._surrogates.changes
        best = partial(self._best, clearance=clearance, coarse=coarse)
        if log_trials is None or not kind.is_logarithmic:
            return best(gain, domain, taken, seed)
        return best(lambda X: gain(X) - log_trials(X[:, 0]), domain, taken, seed)

    def optimum(self, domain: Domain, seed: int, caution: float) -> Tensor:
        """Return the `1 x d` point with the best prediction that should meet the constraints.

        The prediction is the mean less `caution` deviations.
        """
        committee, tested = self._committee, self._data.X

        def penalised(X: Tensor) -> Tensor:
            mean, variance = (moment.flatten() for moment in committee.moments(X))
            return self._if_usable(mean - caution * variance.clamp_min(1e-12).sqrt(), X)

        return self._best(penalised, domain, tested[:0], seed, hints=tested)

    @torch.no_grad()
    def gain(self, point: Tensor) -> float:
        """Return the improvement on the best estimate to be expected of a `1 x d` point."""
        committee = self._committee
        best_f = committee.marginals(self._baseline.X)[0].amax(dim=-1)
        log_gain = self._if_feasible(WMEI(committee, best_f))(point.unsqueeze(1))
        return abs(self._data.scale.factor) * float(log_gain.exp())

    @torch.no_grad()
    def replicate_as_good(self, point: Tensor, tested: Tensor, pending: Tensor) -> int | None:
        """Return which of the `n x d` tested points would do as well as the new one, if any."""
        values = self.acquisition(pending)(torch.cat([point, tested]).unsqueeze(1))
        values[0] += _AS_GOOD if self.factory.kind.is_logarithmic else 0.0
        return best - 1 if (best := int(values.argmax())) else None

    def gaps(self, point: Tensor, taken: Tensor) -> dict[str, float]:
        """Return the distances that an ensemble's radius needs."""
        X = self._data.X
        others = (X - X[self._data.Y.argmax()]).norm(dim=-1)
        spacing = float(others[others > 0].min()) if others.any() else 0.0
        return {"distance": float((taken - point).norm(dim=-1).min()), "spacing": spacing}

    def _best(
        self,
        acquisition: Acquisition,
        domain: Domain,
        taken: Tensor,
        seed: int,
        clearance: float = 0.0,
        hints: Tensor | None = None,
        coarse: bool = False,
    ) -> Tensor:
        starts = [scattered(self._incumbents(), _NEAR_REACHES, seed)]
        starts += [self._surrogates.stable.data(o).starts() for o in self._config.objectives]
        ranked = ranked_candidates(
            acquisition,
            domain,
            hints=torch.cat(starts if hints is None else [*starts, hints]),
            taken=taken,
            seed=seed,
            clearance=clearance,
            smooth=self._spec.kind.is_smooth and not has_ample_calls(self._surrogates),
            coarse=coarse,
        )
        # An emulator may miss a small safe region that the simulator itself would show.
        if not (self._surrogates.oracles and (len(ranked) or domain.margin)):
            return ranked[:1]
        others = torch.cat([starts[0][:4], *(rows[:8] for rows in starts[1:])])
        return Asking(self._surrogates, acquisition, domain, taken, clearance).best(
            ranked, others, seed
        )

    @property
    def _is_running(self) -> bool:
        """Whether the conditions change, so that the search has no end at which to be repaid."""
        return self._surrogates.changes or as_run_in(self._domain, self._data.X) is not self._data.X

    def _for_its_cost(self, log_gain: Acquisition, domain: Domain, seed: int) -> Acquisition:
        nearby = domain.snap(scattered(self._incumbents(), _NEAR_REACHES, seed))
        X = domain.permitted(torch.cat([nearby, domain.sample(_PROBES, seed)]))
        if not len(X):
            return log_gain
        with torch.no_grad():
            most = float(log_gain(domain.settle(X).unsqueeze(1)).max().exp())
        cost = RunningCost(self.factory.model, self._baseline, most)
        return lambda X: log_gain(X) - cost(X.squeeze(-2))

    def _near_the_baseline(self, log_gain: Acquisition) -> Acquisition:
        others = map(self._surrogates.stable.model, self._config.objectives[1:])
        models, baseline = [self.factory.model, *others], self._surrogates.baseline
        cost = Straying(models, self._domain, baseline, self._baseline.X)
        return lambda X: log_gain(X) - cost(X.squeeze(-2))

    def _incumbents(self) -> Tensor:
        """Return the points to search around: copies of the `_leaders`."""
        best = self._leaders
        return best[torch.arange(_NEAR_INCUMBENT) % len(best)]

    def _if_usable(self, worth: Tensor, X: Tensor) -> Tensor:
        """Return the worth of `n x 1 x d` points, less what crashes and breaches may cost."""
        feasibility = self._surrogates.feasibility
        short = _SURELY_FEASIBLE - feasibility.log_usable(X.squeeze(-2))
        return worth - feasibility.crash_cost(X.squeeze(-2)) - 100 * short.clamp_min(0)

    def _if_feasible(self, log_gain: Acquisition) -> Acquisition:
        feasibility = self._surrogates.feasibility
        if feasibility.is_trivial:
            return log_gain
        return lambda X: log_gain(X) + feasibility.log_worthwhile(X.squeeze(-2))

    @property
    def _leaders(self) -> Tensor:
        return self._baseline.best[None]

    @cached_property
    def _baseline(self) -> Baseline:
        return Baseline.of(self.factory.model, self._surrogates.feasibility, self._domain)
