"""Pending points whose values are taken as known, which spreads a batch even under noise."""

from typing import NamedTuple

import torch
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from ax_priorbo.models.committee import Committee
from ax_priorbo.models.observed import join_rows

_JITTER = 1e-8  # of the largest variance; pending points may coincide


class ExactBelief(NamedTuple):
    """The kriging believer without noise: each member is sure of its own prediction at P.

    Its mean stays, and its covariance becomes `Σ(x, x') - Σ(x, P) Σ(P, P)⁻¹ Σ(P, x')`. That needs
    only the joint posterior, and so holds whatever noise a model would give a new observation.

    Attributes:
        committee: The members.
        pending: The `p x d` points P.
    """

    committee: Committee
    pending: Tensor

    def member_moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `... x members x q` means and covariances at `... x q x d` points."""
        q = X.shape[-2]
        mean, joint = self.committee.member_moments(join_rows(X, self.pending))
        among = joint[..., q:, q:]
        jitter = _JITTER * among.detach().amax(dim=(-2, -1), keepdim=True)
        root = psd_safe_cholesky(among + jitter * torch.eye(len(self.pending)).to(X))
        white = torch.linalg.solve_triangular(root, joint[..., q:, :q], upper=False)
        return mean[..., :q], joint[..., :q, :q] - white.mT @ white

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return each member's means and variances at `q x d` points, `members x q`."""
        mean, variance = self.member_moments(X.unsqueeze(-2))
        return mean[..., 0].T, variance[..., 0, 0].T
