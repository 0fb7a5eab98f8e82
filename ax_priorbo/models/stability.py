"""The chance that a run crashes: a GP classifier whose prior mean is the simulations' edge.

A run is stable if its margin is positive. The margin is a distance on the unit cube,

    g(x) = mean_j d_j(x) + b + Σ_j w_j (d_j(x) - mean_j d_j(x)) + s·(x - x̄) + r(x) + noise,

where d_j is the distance from simulation j's edge, b, w and s are normal, and r is a GP. The runs
tell only the sign of g. So its posterior is a truncated normal, which is drawn one run after
another (the simulator of Geweke, Hajivassiliou and Keane). A normal approximation would leave even
a tested setting a chance of crashing.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.special import log_ndtr, ndtr, ndtri


class Doubt(NamedTuple):
    """How far the plant's edge may lie from the simulations': the deviations of b, s and r.

    Attributes:
        blind: The margin to expect everywhere, if the simulations say nothing of it.
    """

    probability: float
    offset: float
    slope: float
    local: float
    blind: float | None = None


DOUBTS = (
    Doubt(0.7, 0.08, 0.03, 0.04),  # their constants are a little off
    Doubt(0.2, 0.25, 0.2, 0.08),  # they lack an effect
    Doubt(0.1, 0.25, 0.5, 0.1, blind=0.25),
)
_LENGTH, _NOISE = 0.4, 0.005
_DISAGREEMENT = 0.3  # of the simulations' sample covariance
_DRAWS, _KEPT = 2048, 128
_MOST_RUNS = 128


class StabilityGP:
    """The posterior of the margin.

    Args:
        train_X: `n x k` features on the unit cube.
        stable: `n` flags.
        distances: Maps `m x k` features to `m x J` distances; J may be 0.
        relevance: `k` factors for each feature's differences; 1 for one of usual effect.
    """

    @torch.no_grad()
    def __init__(
        self,
        train_X: Tensor,
        stable: Tensor,
        distances: Callable[[Tensor], Tensor],
        relevance: Tensor,
    ) -> None:
        # The crashes and their neighbours come first, since they say most.
        order = torch.arange(len(stable))
        if not stable.all():
            order = torch.cdist(train_X, train_X[~stable]).amin(dim=-1).argsort(stable=True)
        order = order[:_MOST_RUNS]
        self._X, self._distances, self._relevance = train_X[order], distances, relevance
        known = distances(self._X).shape[-1] > 0
        doubts = [doubt for doubt in DOUBTS if known or doubt.blind]
        odds, self._offset, self._slope, self._local, self._blind = train_X.new_tensor(
            [(*doubt[:-1], doubt.blind or 0.0) for doubt in doubts]
        ).T[..., None, None]
        mean, self._linear = self._prior(self._X)
        noise = _NOISE**2 * torch.eye(len(order)).to(train_X)
        root = torch.linalg.cholesky(self._covariance(self._X, self._linear) + noise)
        signs = 2.0 * stable[order].to(train_X) - 1
        draws, evidence = zip(
            *map(_truncated, mean[..., 0], root, [signs] * len(root)), strict=True
        )
        self._inverse_root, self._draws = torch.linalg.inv(root), torch.stack(draws).mT
        self.weights = (odds.flatten().log() + torch.stack(evidence)).softmax(dim=0)

    def chance_of_crash(self, X: Tensor) -> Tensor:
        """Map `m x k` features to `m` probabilities."""
        return self.weights @ ndtr(-self._standard_margins(X)).mean(dim=-1)

    def log_stable(self, X: Tensor) -> Tensor:
        """Map `m x k` features to `m` log probabilities, which keep their slope deep in a crash."""
        weights = self.weights.clamp_min(1e-300)[:, None, None] / _KEPT
        return (log_ndtr(self._standard_margins(X)) + weights.log()).logsumexp(dim=(0, 2))

    def _standard_margins(self, X: Tensor) -> Tensor:
        """Return `doubts x m x draws` means of the margin, each over its deviation."""
        mean, linear = self._prior(X)
        white = self._covariance(X, linear) @ self._inverse_root.mT
        variance = linear.square().sum(dim=-1, keepdim=True) + self._local**2
        variance = (variance - white.square().sum(dim=-1, keepdim=True)).clamp_min(0) + _NOISE**2
        return (mean + white @ self._draws) / variance.sqrt()

    def _prior(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `doubts x m x 1` means, and the features that b, w and s multiply."""
        distances, sees = self._distances(X), self._blind == 0
        count = distances.shape[-1]
        mean = distances.sum(dim=-1, keepdim=True) / max(count, 1)
        departures = (distances - mean) * (_DISAGREEMENT / max(count - 1, 1)) ** 0.5
        linear = [
            self._offset * torch.ones_like(mean),
            sees * departures,
            self._slope * self._relevance * (X - self._X.mean(dim=0).nan_to_num(0.5)),
        ]
        return sees * mean + self._blind, torch.cat(linear, dim=-1)

    def _covariance(self, X: Tensor, linear: Tensor) -> Tensor:
        squared = (self._relevance * (X[:, None] - self._X)).square().sum(dim=-1) / _LENGTH**2
        return linear @ self._linear.mT + self._local**2 * (-squared / 2).exp()


def _truncated(mean: Tensor, root: Tensor, signs: Tensor) -> tuple[Tensor, Tensor]:
    """Draw standard normal e for which `mean + root @ e` has these `n` signs.

    Returns:
        The `draws x n` values, and the log probability of the signs.
    """
    generator = torch.Generator().manual_seed(0)
    draws, evidence = mean.new_zeros(_DRAWS, len(mean)), mean.new_zeros(())
    evenly = (torch.arange(_DRAWS).to(mean) + 0.5) / _DRAWS
    for run, sign in enumerate(signs):
        room = sign * (mean[run] + draws[:, :run] @ root[run, :run]) / root[run, run]
        chances = log_ndtr(room)
        evidence += chances.logsumexp(dim=0) - mean.new_tensor(_DRAWS).log()
        # Draws survive in proportion to their chance, so all stay equally likely.
        survivors = torch.searchsorted(chances.softmax(dim=0).cumsum(dim=0), evenly)
        draws, room = draws[survivors], room[survivors]
        shares = evenly[torch.randperm(_DRAWS, generator=generator)]
        draws[:, run] = -sign * ndtri((shares * ndtr(room)).clamp_min(1e-300)).minimum(room)
    return draws[:: _DRAWS // _KEPT], evidence
