"""Prior means that follow a simulation."""

from gpytorch.means import Mean
from torch import Tensor

from ax_priorbo.models.kernel_base import Prior, fixed


class BlendMean(Mean):
    """A fixed blend of the simulations for each member: `m_i(x) = Σ_j shares[i, j] f_j(x)`.

    Args:
        prior: The simulations.
        shares: `M x J`.
    """

    shares: Tensor

    def __init__(self, prior: Prior, shares: Tensor) -> None:
        super().__init__()
        self.prior = fixed(prior)
        self.register_buffer("shares", shares.unsqueeze(-2))

    def forward(self, x: Tensor) -> Tensor:
        """Map `n x d` or `... x (1 or M) x n x d` inputs to `... x M x n` means."""
        return (self.prior(x) * self.shares).sum(dim=-1)
