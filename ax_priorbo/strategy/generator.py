"""Choose the next points, on Ax's `BoTorchGenerator` interface."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import torch
from ax.core.search_space import SearchSpaceDigest
from ax.exceptions.core import DataRequiredError, SearchSpaceExhausted
from ax.generators.torch.botorch_modular.generator import BoTorchGenerator
from ax.generators.torch_base import TorchGenResults, TorchOptConfig
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from ax_priorbo.acquisition.domain import Domain
from ax_priorbo.acquisition.search import SAME_POINT
from ax_priorbo.strategy.caution import cautious_point, retreat
from ax_priorbo.strategy.fallback import or_else
from ax_priorbo.strategy.goal import Quantity
from ax_priorbo.strategy.history import METADATA_KEY
from ax_priorbo.strategy.opening import opening_point
from ax_priorbo.strategy.proposal import Proposer
from ax_priorbo.strategy.safety import expected_margin, safe_part
from ax_priorbo.strategy.settings import NO_SIMULATION, Settings
from ax_priorbo.strategy.surrogate import Brief, PriorSurrogate
from ax_priorbo.strategy.units import Guides

_Suggestion = tuple[Tensor, dict[str, Any]]
"""A `1 x d` point of the cube, or `0 x d` if there is none; and its record."""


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
        brief: Brief,
    ) -> None:
        """Take in the data."""
        self._surrogate = PriorSurrogate(datasets, search_space_digest, self.settings, brief)

    def gen(
        self, n: int, search_space_digest: SearchSpaceDigest, torch_opt_config: TorchOptConfig
    ) -> TorchGenResults:
        """Return `n` points, each chosen with the ones before it pending."""
        options: dict[str, Any] = torch_opt_config.model_gen_options
        domain = self._domain(search_space_digest, torch_opt_config)
        pending = self._pending(torch_opt_config)
        for _ in range(n):
            point, record = self._suggest(domain, pending, options)
            if not len(point):
                raise self._nothing_left(domain, pending)
            pending = torch.cat([pending, point])
        return TorchGenResults(
            points=self.surrogate.cube.from_unit(pending[-n:], search_space_digest),
            weights=torch.ones(n, dtype=torch.double),
            gen_metadata={METADATA_KEY: record},
        )

    def untried(self, digest: SearchSpaceDigest, config: TorchOptConfig) -> int:
        """Return how many settings of a small discrete space could be suggested now."""
        domain = self._domain(digest, config)
        left = domain.settle(domain.permitted(domain.grid())).unique(dim=0)
        taken = torch.cat([self.surrogate.tested, self._pending(config)])
        return int((domain.distance(left, taken) > SAME_POINT).sum())

    def report(self, quantities: Sequence[Quantity]) -> dict[str, dict[str, Any]]:
        """Return what is made of each simulation, as `{column: {name: value}}`.

        For several quantities, it is their mean weight.
        """
        reports = []
        for quantity in quantities:
            guides = self.surrogate.guides.get(quantity)
            names = [*(guides.names if guides else ()), NO_SIMULATION]
            columns = self.surrogate.belief(quantity).report()
            reports.append(
                {key: dict(zip(names, row, strict=True)) for key, row in columns.items()}
            )
        if len(reports) == 1:
            return reports[0]
        return {"weight": pd.DataFrame([r["weight"] for r in reports]).fillna(0).mean().to_dict()}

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
        """Return the tested point with the best prediction that should meet the constraints."""
        surrogate = self.surrogate
        if not surrogate.can_predict or surrogate.goal.is_multiple:
            return None
        domain = surrogate.cube.domain(search_space_digest, torch_opt_config)
        return self._proposer().best_tested(domain)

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

    @property
    def _guides(self) -> list[Guides]:
        guides = self.surrogate.guides
        return [guides[o] for o in self.surrogate.goal.objectives if o in guides]

    def _suggest(self, domain: Domain, pending: Tensor, options: dict[str, Any]) -> _Suggestion:
        surrogate, seed = self.surrogate, options.get("seed", 0)
        taken = torch.cat([surrogate.tested, pending])
        if (safety := surrogate.safety) and (feasibility := surrogate.feasibility).unmeasured:
            return cautious_point(domain, feasibility, taken, seed), {"phase": "initial"}
        if safety and not options.get("optimum"):
            away = partial(retreat, domain, feasibility, safety, taken, pending, seed + len(taken))
            step = or_else(away, lambda: taken[:0], instead="this trial makes no step back")
            if len(step):
                return step, {"phase": "initial"}
        opening = partial(self._opening, domain, taken, seed)
        if options.get("opening") or not surrogate.can_predict:
            return opening()
        search = partial(self._search, domain, pending, taken, options)
        return or_else(search, opening, instead="this trial comes from the initial design")

    def _opening(self, domain: Domain, taken: Tensor, seed: int) -> _Suggestion:
        surrogate, guides, point = self.surrogate, self._guides, taken[:0]
        if len(surrogate.failures) > 1 and not surrogate.can_predict:
            guides = []  # their other peaks are likely to lie in the same failing region
        if any(surrogate.feasibility.unmeasured.values()):
            hopeful = replace(domain, margin=partial(expected_margin, surrogate.feasibility))
            point = opening_point(guides, hopeful, taken, seed)
        return point if len(point) else opening_point(guides, domain, taken, seed), {
            "phase": "initial"
        }

    def _search(
        self, domain: Domain, pending: Tensor, taken: Tensor, options: dict[str, Any]
    ) -> _Suggestion:
        seed, length = options.get("seed", 0), options.get("length")
        proposer = self._proposer(length)
        if options.get("optimum"):
            return proposer.optimum(domain, seed), {}
        point = proposer.propose(domain, pending, taken, seed + len(taken))
        if not len(point):
            return point, {}
        # A length-scale that was not fitted says nothing of what there is to gain.
        fitted = proposer if length is None else self._proposer()
        record = fitted.belief.notes() | self.report(self.surrogate.goal.objectives)
        record |= fitted.appraise(point, pending, options.get("repeatable", ()))
        record |= {} if length is None else {"ensemble": proposer.gaps(point, taken)}
        return point, {"phase": "search", **record}

    def _domain(self, digest: SearchSpaceDigest, config: TorchOptConfig) -> Domain:
        surrogate, safety = self.surrogate, self.surrogate.safety
        domain = surrogate.cube.domain(digest, config)
        if safety is None:
            return domain
        seed: Any = config.model_gen_options.get("seed", 0)
        tested = surrogate.tested
        return safe_part(domain, surrogate.feasibility, safety, tested, seed + len(tested))

    def _nothing_left(self, domain: Domain, pending: Tensor) -> Exception:
        safety, unmeasured = self.surrogate.safety, self.surrogate.feasibility.unmeasured
        if safety is None:
            return SearchSpaceExhausted(
                "No untried setting is left that meets the search space's constraints. Call "
                "`recommend`, or widen the space."
            )
        said = f"No new setting meets every outcome constraint with probability {safety:.4g}"
        if len(pending):
            return DataRequiredError(f"{said} yet. Complete the trials that are running.")
        if not unmeasured and len(domain.permitted(self.surrogate.tested)):
            return SearchSpaceExhausted(
                f"{said}. Call `recommend`, or lower `safety` with `revise`."
            )
        names = [limit.quantity.name for limit in unmeasured]
        why = f": {names} has no result, and no simulations that agree on a safe setting" * bool(
            names
        )
        return SearchSpaceExhausted(
            f"{said}{why}. Attach a trial that you know to be well within the limits, and complete "
            "it with all its metrics."
        )

    def _pending(self, config: TorchOptConfig) -> Tensor:
        points = [X for X in config.pending_observations or () if X.numel()]
        if not points:
            return self.surrogate.failures[:0]
        return self.surrogate.cube.to_unit(torch.cat(points).unique(dim=0))

    def _proposer(self, length: float | None = None) -> Proposer:
        return Proposer(self.surrogate, self.settings.method, length)
