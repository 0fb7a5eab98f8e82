"""Hyperparameters with a normal prior and bounds. Positive ones are held as logarithms."""

from dataclasses import dataclass
from functools import partial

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
        # Given only the name, GPyTorch would make local functions, which cannot be pickled.
        module.register_prior(f"{name}_prior", prior, partial(_get, name), partial(self._set, name))
        # Without a transform, BoTorch hands the interval to L-BFGS-B as its bounds.
        module.register_constraint(name, Interval(self.low, self.high, transform=None))

    def _set(self, name: str, module: Module, value: Tensor) -> None:
        module.initialize(**{name: value.clamp(self.low, self.high)})


def _get(name: str, module: Module) -> Tensor:
    return getattr(module, name)
