"""Prior means that follow a simulation."""

import torch
from gpytorch.means import Mean
from torch import Tensor

from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernel_base import Prior, fixed


class BlendMean(Mean):
    """A fixed blend of the simulations for each member: `m_i(x) = Σ_j shares[i, j] f_j(x)`.

    Args:
        prior: The simulations.
        shares: `batch_shape x J`.
    """

    shares: Tensor

    def __init__(self, prior: Prior, shares: Tensor) -> None:
        super().__init__()
        self.prior = fixed(prior)
        self.register_buffer("shares", shares.unsqueeze(-2))

    def forward(self, x: Tensor) -> Tensor:
        """Map `... x n x d` inputs to `... x n` means; `...` broadcasts with the batch."""
        values = self.prior(x)
        if values.shape != (expected := (*x.shape[:-1], self.shares.shape[-1])):
            raise ValueError(
                f"The prior must map {tuple(x.shape)} to {expected}, one column for each "
                f"simulation in the batch, but gave {tuple(values.shape)}."
            )
        return (values * self.shares).sum(dim=-1)


class SimulationMean(BlendMean):
    """Member j follows simulation j: `m_j(x) = f_j(x)`. Without a batch there is one simulation."""

    def __init__(self, prior: Prior, batch_shape: tuple[int, ...] = ()) -> None:
        count = torch.Size(batch_shape).numel()
        super().__init__(prior, torch.eye(count).view(*batch_shape, count))


class WeightedPriorMean(SimulationMean):
    """`m(x) = β f(x)` (Lenz, equation 3.7), with β fitted between 0 and 2."""

    beta: Tensor

    def __init__(self, prior: Prior, batch_shape: tuple[int, ...] = ()) -> None:
        super().__init__(prior, batch_shape)
        BoundedNormal(0.5, 1.0, low=0.0, high=2.0).register(self, "beta", (*batch_shape, 1))

    def forward(self, x: Tensor) -> Tensor:
        """Map `... x n x d` inputs to `... x n` means."""
        return self.beta * super().forward(x)
