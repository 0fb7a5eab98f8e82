"""Expected hypervolume improvement (Emmerich et al.), with a committee for each objective."""

from collections.abc import Sequence

import torch
from botorch.acquisition.analytic import _log_ei_helper
from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning
from botorch.utils.safe_math import log1mexp
from torch import Tensor

from ax_priorbo.models.committee import Committee


class LogHypervolumeGain:
    """`log Σ_cells Π_j (WMEI_j(lower) - WMEI_j(upper))`, exact for independent objectives.

    The cells tile what the front does not yet dominate, and `WMEI_j(t)` is objective j's expected
    excess over t. BoTorch's analytic form needs Gaussian objectives and underflows.

    Args:
        committees: One for each of m objectives, all to be maximised.
        X_baseline: `n x d` settings, whose predictions make up the front.
        reference: The `m` values below which an objective is worth nothing.
        X_pending: `p x d` points whose predictions are believed, and join the front.
        noise_variances: `m`, of the next run. With them, the gain is discounted as in `AEI`, by the
            objectives' mean factor. Otherwise a tested setting would promise all its doubt again.
    """

    def __init__(
        self,
        committees: Sequence[Committee],
        X_baseline: Tensor,
        reference: Tensor,
        X_pending: Tensor,
        noise_variances: Tensor | None = None,
    ) -> None:
        self._noise = noise_variances
        front = predictions(committees, torch.cat([X_baseline, X_pending]))
        cells = FastNondominatedPartitioning(reference, front).get_hypercell_bounds()
        self._committees = [c.believing(X_pending) if len(X_pending) else c for c in committees]
        # Many cells share a bound, so each objective is evaluated at the distinct ones only.
        self._bounds = [side.unique(return_inverse=True) for side in cells.unbind(dim=-1)]

    def __call__(self, X: Tensor) -> Tensor:
        """Return the criterion at `q x 1 x d` points."""
        total, doubts = X.new_zeros(1, len(X)), []
        for committee, (levels, places) in zip(self._committees, self._bounds, strict=True):
            mean, variance = committee.marginals(X.squeeze(-2))
            deviation, finite = variance.clamp_min(1e-12).sqrt(), levels[levels.isfinite()]
            excess = _log_ei_helper((mean - finite[:, None, None]) / deviation) + deviation.log()
            mixed = (excess + committee.weights.log().unsqueeze(-1)).logsumexp(dim=1)
            lower, upper = torch.cat([mixed, mixed[:1].detach() - 1e30])[places]
            total = total + lower + log1mexp((upper - lower).clamp(-50, -1e-12))
            doubts.append(committee.weights @ deviation.square())
        if self._noise is None:
            return total.logsumexp(dim=0)
        doubt, noise = torch.stack(doubts, dim=-1), self._noise
        factors = doubt / (doubt + noise + noise.sqrt() * (doubt + noise).sqrt())
        return total.logsumexp(dim=0) + factors.mean(dim=-1).log()


@torch.no_grad()
def predictions(committees: Sequence[Committee], X: Tensor) -> Tensor:
    """Return the `n x m` means at `n x d` points."""
    if not len(X):
        return X.new_zeros(0, len(committees))
    return torch.stack([c.weights @ c.marginals(X)[0] for c in committees], dim=-1)
