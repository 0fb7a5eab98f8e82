"""What a new setting has to improve on: the tested ones, in the conditions of the next trial."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor

from ax_priorbo.engine.candidates.domain import SAME_POINT, Domain
from ax_priorbo.engine.surrogates.feasibility import Feasibility
from ax_priorbo.engine.surrogates.surrogate import Surrogate

PROBABLY_FEASIBLE = math.log(0.5)


class Baseline(NamedTuple):
    """The tested settings that are probably feasible or, failing that, the worst.

    Attributes:
        X: `n x d` points.
        levels: `members x n`, what each member of the model takes them to be worth.
        best: The `d` point among them to search around.
    """

    X: Tensor
    levels: Tensor
    best: Tensor

    @classmethod
    @torch.no_grad()
    def of(cls, model: Surrogate, feasibility: Feasibility, domain: Domain) -> Self:
        """Judge the settings by their results or, in other conditions, by the model.

        A result from a better sun cannot be matched in this one, and to try would only explore.
        """
        members, data = model.members, model.data
        X, levels, worth = as_run_in(domain, data.X), members.levels, data.Y.flatten()
        if X is not data.X or data.ages is not None:
            levels = members.committee.marginals(X)[0]
            worth = members.committee.weights @ levels
        rows = (feasibility.log_met(X) >= PROBABLY_FEASIBLE).nonzero().flatten()
        rows = rows if len(rows) else worth.argmin().view(1)
        return cls(X[rows], levels[:, rows], X[rows[worth[rows].argmax()]])


def as_run_in(domain: Domain, X: Tensor) -> Tensor:
    """Return `n x d` points with the domain's fixed values; the same tensor if they have them.

    Those that would break a parameter constraint there are left out, unless all would.
    """
    placed = domain.placed(X)
    if ((placed - X).abs() <= SAME_POINT).all():
        return X
    placed = placed.unique(dim=0)
    return placed[admitted] if (admitted := domain.admits(placed)).any() else placed
