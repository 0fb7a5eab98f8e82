"""Hyperparameters with a normal prior and bounds. Positive ones are held as logarithms."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from gpytorch import Module
from gpytorch.constraints import Interval
from gpytorch.priors import NormalPrior
from torch import Tensor
from torch.distributions import Normal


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


def log_prior(model: Module, members: torch.Size) -> Tensor | float:
    """Return the log density of a model's hyperparameters under their priors, for each member.

    The normal ones are taken together: one by one, they would cost as much as the likelihood.
    """
    total: Tensor | float = 0.0
    normal = []
    for _, module, prior, closure, _ in Module.named_priors(model):
        value = closure(module)
        if type(prior) is NormalPrior and value.shape == prior.loc.shape:
            normal.append([part.reshape(*members, -1) for part in (value, prior.loc, prior.scale)])
        else:
            total = total + prior.log_prob(value).reshape(*members, -1).sum(dim=-1)
    if not normal:
        return total
    value, mean, deviation = (torch.cat(parts, dim=-1) for parts in zip(*normal, strict=True))
    return total + Normal(mean, deviation, validate_args=False).log_prob(value).sum(dim=-1)


class _Access(NamedTuple):
    """Reads and writes a parameter. GPyTorch's own closures for that cannot be pickled."""

    name: str
    low: float
    high: float

    def get(self, module: Module) -> Tensor:
        return getattr(module, self.name)

    def set(self, module: Module, value: Tensor) -> None:
        module.initialize(**{self.name: value.clamp(self.low, self.high)})
