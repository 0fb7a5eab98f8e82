"""Prior means that follow a simulation."""

import torch
from gpytorch.means import Mean
from torch import Tensor

from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import Prior, fixed, simulated


class SimulationMean(Mean):
    """Member j follows simulation j: `m_j(x) = f_j(x)`. Without a batch there is one simulation."""

    shares: Tensor

    def __init__(self, prior: Prior, batch_shape: tuple[int, ...] = ()) -> None:
        super().__init__()
        self.prior, count = fixed(prior), torch.Size(batch_shape).numel()
        self.register_buffer("shares", torch.eye(count).view(*batch_shape, 1, count))

    def forward(self, x: Tensor) -> Tensor:
        """Map `... x n x d` inputs to `... x n` means; `...` broadcasts with the batch."""
        return (simulated(self.prior, x, self.shares.shape[-1]) * self.shares).sum(dim=-1)


class WeightedPriorMean(SimulationMean):
    """`m(x) = β f(x)` (Lenz, equation 3.7), with β fitted between 0 and 2."""

    beta: Tensor

    def __init__(self, prior: Prior, batch_shape: tuple[int, ...] = ()) -> None:
        super().__init__(prior, batch_shape)
        BoundedNormal(0.5, 1.0, low=0.0, high=2.0).register(self, "beta", (*batch_shape, 1))

    def forward(self, x: Tensor) -> Tensor:
        """Map `... x n x d` inputs to `... x n` means."""
        return self.beta * super().forward(x)


class CorrectedMean(Mean):
    """`m(x) = f(x) - m_mis(x)`: the prior mean of the results, given that of their mismatch."""

    def __init__(self, simulated: SimulationMean, mismatch: Mean) -> None:
        super().__init__()
        self.simulated, self.mismatch = simulated, mismatch

    def forward(self, x: Tensor) -> Tensor:
        """Map `... x n x d` inputs to `... x n` means."""
        return self.simulated(x) - self.mismatch(x)
