"""Choose the next points, on Ax's `BoTorchGenerator` interface."""

from collections.abc import Sequence
from typing import Any

import torch
from ax.core.search_space import SearchSpaceDigest
from ax.exceptions.core import SearchSpaceExhausted
from ax.generators.torch.botorch_modular.generator import BoTorchGenerator
from ax.generators.torch_base import TorchGenResults, TorchOptConfig
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.models.flat import Array
from ax_priorbo.simulations.columns import Input
from ax_priorbo.simulations.simulation import emulate
from ax_priorbo.strategy.goal import Goal
from ax_priorbo.strategy.history import METADATA_KEY
from ax_priorbo.strategy.opening import opening_point
from ax_priorbo.strategy.proposal import Proposer
from ax_priorbo.strategy.settings import NO_SIMULATION, Settings
from ax_priorbo.strategy.surrogate import PriorSurrogate


class PriorGenerator(BoTorchGenerator):
    """Suggests from the opening sequence or by the method's acquisition function.

    `gen` takes these options:
        seed: For the search.
        opening: Whether initial trials are still due.
        repeatable: The trials whose settings may run again. If one of these is as good by the
            criterion as the new point, the record names it under `repeat`.
        length: An ensemble's length-scale.
        optimum: Whether to return the best prediction instead, tested or not.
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
        warm_start: Array | None,
    ) -> None:
        """Take in the data, and train any emulator that is still missing."""
        self._surrogate = PriorSurrogate(
            datasets,
            search_space_digest,
            settings=self.settings,
            goal=goal,
            emulators=emulate(self.settings.used_simulations, inputs, goal.name),
            warm_start=warm_start,
        )

    def gen(
        self, n: int, search_space_digest: SearchSpaceDigest, torch_opt_config: TorchOptConfig
    ) -> TorchGenResults:
        """Return `n` points, each chosen with the ones before it pending."""
        cube = self.surrogate.cube
        options: dict[str, Any] = torch_opt_config.model_gen_options
        domain = cube.domain(search_space_digest, torch_opt_config)
        observed = cube.to_unit(self.surrogate.observed.X)
        pending, seed = self._pending(torch_opt_config), options.get("seed", 0)
        opening, length = options.get("opening") or not len(observed), options.get("length")
        proposer = None if opening else self._proposer(length)
        for _ in range(n):
            taken = torch.cat([observed, pending])
            if proposer is None:
                point = opening_point(self.surrogate.guides, domain, taken, seed)
            elif options.get("optimum"):
                point = proposer.optimum(domain, seed)
            else:
                point = proposer.propose(domain, pending, taken, seed + len(taken))
            if not len(point):
                raise SearchSpaceExhausted(
                    "No untried setting is left that meets the search space's constraints. Call "
                    "`recommend`, or widen the space."
                )
            pending = torch.cat([pending, point])
        record: dict[str, Any] = {"phase": "initial" if opening else "search"}
        if proposer is not None:
            # A length-scale that was not fitted says nothing of what there is to gain.
            fitted = proposer if length is None else self._proposer()
            record |= fitted.belief.notes() | self.report()
            record |= fitted.appraise(point, pending[:-1], options.get("repeatable", ()))
            record |= {} if length is None else {"ensemble": proposer.gaps(point, taken)}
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
        criterion = self._proposer().criterion(self._pending(torch_opt_config))
        return criterion(self.surrogate.cube.to_unit(X)).detach()

    def _pending(self, config: TorchOptConfig) -> Tensor:
        none = self.surrogate.observed.X[:0]
        points = [X for X in config.pending_observations or () if X.numel()]
        return self.surrogate.cube.to_unit(torch.cat(points).unique(dim=0) if points else none)

    def _proposer(self, length: float | None = None) -> Proposer:
        belief = self.surrogate.belief if length is None else self.surrogate.belief_at(length)
        return Proposer(self.surrogate, belief, self.settings.method)
