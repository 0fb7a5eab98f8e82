"""What the package's kernels share: a two-stage interface and a squared-exponential correlation."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

from gpytorch.kernels import Kernel
from torch import Tensor

from ax_priorbo.models.hyperparameters import BoundedNormal

Prior = Callable[[Tensor], Tensor]
"""Maps `... x n x d` settings to `... x n x J` values, one for each simulation."""


def fixed(prior: Prior) -> Prior:
    """Wrap `prior`, so that a kernel or mean that holds it does not also fit its weights."""
    return partial(prior)


def simulated(prior: Prior, X: Tensor, count: int) -> Tensor:
    """Return `prior(X)`, checked to have a column for each of `count` simulations."""
    values = prior(X)
    if values.shape != (expected := (*X.shape[:-1], count)):
        raise ValueError(
            f"The prior must map {tuple(X.shape)} to {expected}, one column for each "
            f"simulation in the batch, but gave {tuple(values.shape)}."
        )
    return values


LARGE = 200
"""Beyond so many points, passes over `n x n` arrays cost more than the calls that make them."""

# Two categories are as far apart as two uniform points of the unit interval are on average.
_SQUARED_CATEGORY_DISTANCE = 1 / 6


class FeatureKernel(Kernel):
    """A kernel in two stages: `embed`, which has nothing to fit, then `between`.

    Embedding may run neural networks. The split lets a model embed its training inputs once.
    """

    def embed(self, X: Tensor) -> Tensor:
        """Map `... x n x d` inputs to `... x n x k` features."""
        return X

    @property
    def depends_on_data(self) -> bool:
        """Whether `embed` was conditioned on observations, which validation must then hide."""
        return False

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return the kernel with the same hyperparameters, conditioned on only these data."""
        return self

    @abstractmethod
    def between(self, a: Tensor, b: Tensor, diag: bool = False) -> Tensor:
        """Return the `... x n x m` covariance of two sets of features, or its diagonal."""

    def with_variances(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        """Return `between(a, b)` and the `... x n` variances at `a`, which may share work."""
        return self.between(a, b), self.between(a, a, diag=True)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: object) -> Tensor:
        """Return the covariance of `... x n x d` and `... x m x d` inputs."""
        if params.get("last_dim_is_batch"):
            raise NotImplementedError(f"{type(self).__name__} has no last_dim_is_batch mode.")
        return self.between(self.embed(x1), self.embed(x2), diag=diag)

    def _variant(self, **attributes: object) -> Self:
        """Return a kernel on the same hyperparameters, with other values of plain attributes."""
        other = copy(self)
        other.__dict__.update(attributes)
        return other

    def __copy__(self) -> Self:
        # GPyTorch's way would share the very `__dict__`, so a change to the copy would alter both.
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def __call__(
        self, x1: Tensor, x2: Tensor | None = None, diag: bool = False, **params: Any
    ) -> Any:
        """Evaluate the kernel as GPyTorch does: lazily, unless `diag`."""
        if diag and self.batch_shape and x1.ndim == 2:
            # GPyTorch would take M diagonals of length M for one full matrix.
            x1 = x1.unsqueeze(0)
        return super().__call__(x1, x2, diag=diag, **params)


def inner(a: Tensor, b: Tensor, diag: bool) -> Tensor:
    """Return the inner products of the rows of `a` and `b`: all pairs, or row by row."""
    return (a * b).sum(dim=-1) if diag else a @ b.mT


def per_member(value: Tensor, diag: bool) -> Tensor:
    """Shape one number for each batch member so that it scales that member's covariance."""
    return value[..., None] if diag else value[..., None, None]


def lengthscale_prior(dimensions: int, longest: float = math.exp(3)) -> BoundedNormal:
    """Return the prior for log length-scales on the unit cube, which grows with its diagonal."""
    mean = math.sqrt(2) + math.log(dimensions) / 2 - 3
    return BoundedNormal(mean, 1.0, low=math.log(0.02), high=math.log(longest))


def correlation(
    a: Tensor, b: Tensor, log_lengthscale: Tensor, diag: bool, categorical: Sequence[int] = ()
) -> Tensor:
    """Return `exp(-r² / 2)`; see `squared_distance`."""
    return (-0.5 * squared_distance(a, b, log_lengthscale, diag, categorical)).exp()


def squared_distance(
    a: Tensor, b: Tensor, log_lengthscale: Tensor, diag: bool, categorical: Sequence[int] = ()
) -> Tensor:
    """Return r² in length-scales, where a `categorical` column counts only as equal or unequal.

    Args:
        a: `... x n x d` points.
        b: `... x m x d` points.
        log_lengthscale: `batch_shape x 1 x d`.
        diag: Whether to pair the points row by row.
        categorical: Columns that hold category codes.
    """
    precision = (-2 * log_lengthscale).exp()
    unequal: Tensor | float = 0.0
    if categorical:
        codes = list(categorical)
        rest = [i for i in range(a.shape[-1]) if i not in codes]
        of_a, of_b = a[..., codes].round(), b[..., codes].round()
        weight = _SQUARED_CATEGORY_DISTANCE * precision[..., codes]
        if not diag:
            of_a, of_b, weight = of_a.unsqueeze(-2), of_b.unsqueeze(-3), weight.unsqueeze(-2)
        unequal = ((of_a != of_b) * weight).sum(dim=-1)
        a, b, precision = a[..., rest], b[..., rest], precision[..., rest]
    if diag:
        squared = ((a - b).square() * precision).sum(dim=-1)
    else:
        squared = a.square() @ precision.mT + precision @ b.square().mT - 2 * (a * precision) @ b.mT
    return squared + unequal
