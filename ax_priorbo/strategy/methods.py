"""The method table: how a name becomes a model and an acquisition function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import torch
from ax.exceptions.core import UserInputError
from botorch.acquisition import AcquisitionFunction
from torch import Tensor

from ax_priorbo.acquisition import WMEI
from ax_priorbo.models import Committee, LocalGainGP, fit_map
from ax_priorbo.models.kernel_base import Prior


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The real results, on the unit cube and standardised, and the simulations beside them."""

    X: Tensor
    Y: Tensor
    Yvar: Tensor | None
    categorical: tuple[int, ...]
    prior: Prior | None


@dataclass(frozen=True, kw_only=True)
class Belief:
    """What a method makes of the evidence.

    Attributes:
        committee: The model that predicts.
        acquisition: Builds the criterion, given `p x d` pending points.
        report: Columns for `trust`: a value for each simulation, then one for none.
    """

    committee: Committee
    acquisition: Callable[[Tensor], AcquisitionFunction]
    report: Mapping[str, list[float]]


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to model the objective and choose the next trial."""

    model: Literal["local-gain", "plain"]

    @staticmethod
    def named(method: "str | Method") -> "Method":
        """Look a name up in the table."""
        if isinstance(method, Method):
            return method
        if not isinstance(method, str) or method not in METHODS:
            raise UserInputError(f"Unknown method {method!r}. Choose one of {list(METHODS)}.")
        return METHODS[method]

    @property
    def uses_simulations(self) -> bool:
        """Whether simulations have any effect."""
        return self.model != "plain"

    def fit(self, evidence: Evidence) -> Belief:
        """Fit the models and weigh them."""
        gp = LocalGainGP(
            evidence.X,
            evidence.Y,
            evidence.Yvar,
            prior=evidence.prior,
            categorical=evidence.categorical,
        )
        committee = fit_map(gp).committee()
        with torch.no_grad():
            best_f = committee.marginals(evidence.X)[0].amax(dim=-1)
        by_simulation = committee.weights @ gp.shares
        return Belief(
            committee=committee,
            acquisition=lambda pending: WMEI(committee, best_f, X_pending=pending),
            report={"weight": [*by_simulation.tolist(), float(1 - by_simulation.sum())]},
        )


METHODS = {"auto": Method(model="local-gain"), "plain": Method(model="plain")}
