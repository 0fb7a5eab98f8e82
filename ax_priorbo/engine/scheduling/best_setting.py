"""Judge a setting in given conditions, where no tested setting need have run."""

import torch
from torch import Tensor

from ax_priorbo.engine.candidates.allowed import domain_of
from ax_priorbo.engine.candidates.optimize import scattered
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.surrogates.surrogates import Surrogates

_SPREAD, _NEARBY, _NEARBY_REACHES = 512, 512, (0.02, 0.4)
_RIVALS = 192


@torch.no_grad()
def rivals_of(pick: Setting, surrogates: Surrogates, pinned: Setting, tolerance: float) -> Tensor:
    """Return `n x d` points that stand for all the settings with the `pinned` values.

    Joint draws at thousands of points would take too long. So they are sampled by their chance of
    beating the pick by more than the tolerance; the likeliest alone would crowd in one place.
    """
    cube, judge = surrogates.cube, surrogates.judge(surrogates.config.objective)
    domain, x = domain_of(cube, pinned), cube.points([pick])
    nearby = scattered(x.repeat(_NEARBY, 1), _NEARBY_REACHES, seed=0)
    X = torch.cat([domain.sample(_SPREAD, seed=0), domain.snap(torch.cat([nearby, judge.data.X]))])
    X = domain.settle(domain.permitted(X)).unique(dim=0)
    X = X[domain.distance(X, x) > 1e-6]
    if len(X) <= _RIVALS:
        return X
    log_chance = judge.log_leads(X, x, by=tolerance) + surrogates.feasibility.log_met(X)
    uniform = torch.rand(len(X), generator=torch.Generator().manual_seed(0), dtype=X.dtype)
    return X[(log_chance - (-uniform.log()).log()).topk(_RIVALS).indices]  # Gumbel's trick
