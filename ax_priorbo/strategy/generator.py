"""Choose the next points, on Ax's `BoTorchGenerator` interface."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from ax.core.search_space import SearchSpaceDigest
from ax.exceptions.core import SearchSpaceExhausted
from ax.generators.torch.botorch_modular.generator import BoTorchGenerator
from ax.generators.torch_base import TorchGenResults, TorchOptConfig
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.acquisition.domain import Domain
from ax_priorbo.acquisition.search import Criterion, ranked_candidates
from ax_priorbo.simulations.columns import Input
from ax_priorbo.simulations.simulation import emulate
from ax_priorbo.strategy.goal import Goal
from ax_priorbo.strategy.history import METADATA_KEY
from ax_priorbo.strategy.opening import opening_point
from ax_priorbo.strategy.settings import NO_SIMULATION, Settings
from ax_priorbo.strategy.surrogate import PriorSurrogate

_CLEARANCE, _CLEARANCE_OF_MEAN = 1e-3, 1e-2
_AS_GOOD = math.log(0.9)
_NEAR_INCUMBENT = torch.logspace(-2, -0.7, 64, dtype=torch.double).unsqueeze(-1)


class PriorGenerator(BoTorchGenerator):
    """Suggests from the opening sequence or by the method's acquisition function.

    `gen` takes three options: `seed`; `opening`, which says that initial trials are still due; and
    `repeatable`, the trials whose settings may run again. If one of these is as good by the
    criterion as the new point, the record names it under `repeat`.
    """

    _surrogate: PriorSurrogate

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.settings = settings

    @property
    def surrogate(self) -> PriorSurrogate:
        """The models."""
        return self._surrogate

    def fit(  # type: ignore[override]
        self,
        datasets: Sequence[SupervisedDataset],
        search_space_digest: SearchSpaceDigest,
        candidate_metadata: object = None,
        *,
        goal: Goal,
        inputs: tuple[Input, ...],
    ) -> None:
        """Take in the data, and train any emulator that is still missing."""
        self._surrogate = PriorSurrogate(
            datasets,
            search_space_digest,
            settings=self.settings,
            goal=goal,
            emulators=emulate(self.settings.used_simulations, inputs, goal.name),
        )

    def gen(
        self, n: int, search_space_digest: SearchSpaceDigest, torch_opt_config: TorchOptConfig
    ) -> TorchGenResults:
        """Return `n` points, each chosen with the ones before it pending."""
        cube, options = self.surrogate.cube, torch_opt_config.model_gen_options
        domain = cube.domain(search_space_digest, torch_opt_config)
        observed = cube.to_unit(self.surrogate.observed.X)
        pending = self._pending(torch_opt_config)
        seed = int(str(options.get("seed", 0)))
        opening = options.get("opening") or not len(observed)
        for _ in range(n):
            taken = torch.cat([observed, pending])
            if opening:
                point = opening_point(self.surrogate.guides, domain, taken, seed)
            else:
                point = self._acquire(domain, pending, taken, seed + len(taken))
            if not len(point):
                raise SearchSpaceExhausted(
                    "No untried setting is left that meets the search space's constraints. Call "
                    "`recommend`, or widen the space."
                )
            pending = torch.cat([pending, point])
        record: dict[str, Any] = {"phase": "initial" if opening else "search"}
        if not opening:
            record |= {"model": self.surrogate.belief.leader, **self.report()}
            record |= self._appraise(pending[-1:], pending[:-1], options.get("repeatable"))
        return TorchGenResults(
            points=cube.from_unit(pending[-n:], search_space_digest),
            weights=torch.ones(n, dtype=torch.double),
            gen_metadata={METADATA_KEY: record},
        )

    def report(self) -> dict[str, dict[str, Any]]:
        """Return what the method makes of each simulation, as `{column: {name: value}}`."""
        names = [*self.settings.used_simulations, NO_SIMULATION]
        columns = self.surrogate.belief.report()
        return {key: dict(zip(names, values, strict=True)) for key, values in columns.items()}

    def cross_validate(
        self,
        datasets: Sequence[SupervisedDataset],
        X_test: Tensor,
        search_space_digest: SearchSpaceDigest,
        use_posterior_predictive: bool = False,
    ) -> tuple[Tensor, Tensor]:
        """Predict `X_test` from a fold's data, without fitting again."""
        return self.surrogate.predict_given(datasets, X_test, use_posterior_predictive)

    def best_point(
        self, search_space_digest: SearchSpaceDigest, torch_opt_config: TorchOptConfig
    ) -> Tensor | None:
        """Return the tested point with the best prediction, if there is one."""
        if not len(self.surrogate.observed.X):
            return None
        return super().best_point(search_space_digest, torch_opt_config)

    def evaluate_acquisition_function(  # type: ignore[override]
        self,
        X: Tensor,
        search_space_digest: SearchSpaceDigest,
        torch_opt_config: TorchOptConfig,
        acq_options: dict[str, Any] | None = None,
    ) -> Tensor:
        """Return the method's acquisition values at `b x 1 x d` points."""
        if acq_options:
            raise TypeError(f"The acquisition function takes no options, got {acq_options}.")
        criterion = self._criterion(self._pending(torch_opt_config))
        return criterion(self.surrogate.cube.to_unit(X)).detach()

    def _pending(self, config: TorchOptConfig) -> Tensor:
        none = self.surrogate.observed.X[:0]
        points = [X for X in config.pending_observations or () if X.numel()]
        return self.surrogate.cube.to_unit(torch.cat(points).unique(dim=0) if points else none)

    def _acquire(self, domain: Domain, pending: Tensor, taken: Tensor, seed: int) -> Tensor:
        surrogate = self.surrogate
        best = surrogate.observed.X[(surrogate.goal.sign * surrogate.observed.Y).argmax()]
        generator = torch.Generator().manual_seed(seed)
        steps = torch.randn(len(_NEAR_INCUMBENT), len(best), generator=generator, dtype=best.dtype)
        hints = surrogate.cube.to_unit(best) + _NEAR_INCUMBENT * steps
        if surrogate.guides is not None:
            hints = torch.cat([hints, surrogate.guides.best_rows()])
        method = self.settings.method
        # Lenz's models can stay hopeful about a simulation's optimum after it has been tried, and
        # the mean response about its own.
        clearance = _CLEARANCE if method.needs_simulations else 0.0
        return ranked_candidates(
            self._criterion(pending),
            domain,
            hints=hints,
            taken=taken,
            seed=seed,
            clearance=_CLEARANCE_OF_MEAN if method.acquisition == "mean" else clearance,
            smooth=method.model != "forest",
        )[:1]

    def _criterion(self, pending: Tensor) -> Criterion:
        return self._if_feasible(self.surrogate.belief.acquisition(pending, self._baseline()))

    def _if_feasible(self, log_gain: Criterion) -> Criterion:
        if not self.surrogate.goal.limits:
            return log_gain
        return lambda X: log_gain(X) + self.surrogate.log_feasibility(X.squeeze(-2))

    @torch.no_grad()
    def _baseline(self) -> Tensor:
        """Return the rows to improve on: those probably feasible or, failing that, the worst."""
        evidence = self.surrogate.belief.evidence
        rows = (self.surrogate.log_feasibility(evidence.X) >= math.log(0.5)).nonzero().flatten()
        return rows if len(rows) else evidence.Y.argmin().view(1)

    @torch.no_grad()
    def _appraise(self, point: Tensor, pending: Tensor, repeatable: Any) -> dict[str, float]:
        """Say what the `1 x d` point is expected to gain, and whether a replicate would do."""
        surrogate, belief = self.surrogate, self.surrogate.belief
        log_gain = self._if_feasible(belief.improvement(self._baseline()))(point.unsqueeze(1))
        appraisal = {"gain": abs(belief.evidence.scale.factor) * float(log_gain.exp())}
        trials = surrogate.observed.group_indices
        if repeatable and trials is not None:
            rows = torch.isin(trials, torch.tensor(repeatable))
            points = torch.cat([point, surrogate.cube.to_unit(surrogate.observed.X[rows])])
            values = self._criterion(pending)(points.unsqueeze(1))
            values[0] += _AS_GOOD if self.settings.method.is_logarithmic else 0.0
            if best := int(values.argmax()):
                appraisal["repeat"] = int(trials[rows][best - 1])
        return appraisal
