"""Hyperparameters with a normal prior and bounds. Positive ones are held as logarithms."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from gpytorch import Module
from gpytorch.constraints import Interval
from gpytorch.priors import NormalPrior
from torch import Tensor


@dataclass(frozen=True)
class BoundedNormal:
    """A normal prior on a parameter that is also held in `[low, high]`."""

    mean: float | Tensor
    deviation: float
    low: float
    high: float

    def register(self, module: Module, name: str, shape: tuple[int, ...]) -> None:
        """Give `module` the parameter `name`, starting at the prior's mode."""
        mean = torch.as_tensor(self.mean, dtype=torch.double).expand(shape).clone()
        prior = NormalPrior(mean, torch.full_like(mean, self.deviation), validate_args=False)
        module.register_parameter(name, torch.nn.Parameter(mean.clamp(self.low, self.high)))
        access = _Access(name, self.low, self.high)
        module.register_prior(f"{name}_prior", prior, access.get, access.set)
        # Without a transform, BoTorch hands the interval to L-BFGS-B as its bounds.
        module.register_constraint(name, Interval(self.low, self.high, transform=None))


class _Access(NamedTuple):
    """Reads and writes a parameter. GPyTorch's own closures for that cannot be pickled."""

    name: str
    low: float
    high: float

    def get(self, module: Module) -> Tensor:
        return getattr(module, self.name)

    def set(self, module: Module, value: Tensor) -> None:
        module.initialize(**{self.name: value.clamp(self.low, self.high)})
