"""The training data of a GP, as they were given."""

from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor


def check_observations(X: Tensor, Y: Tensor, Yvar: Tensor | None, *, batched: bool) -> None:
    """Refuse wrong shapes and missing values. Only if `batched` may `X` have a batch shape."""
    is_matrix = X.ndim >= 2 if batched else X.ndim == 2
    columns = [(X.shape[-2], 1)] if is_matrix else []
    of_variances = [*columns, (1, 1)] if batched else columns
    if Y.shape[-2:] not in columns or (Yvar is not None and Yvar.shape[-2:] not in of_variances):
        shapes = [tuple(tensor.shape) for tensor in (X, Y, Yvar) if tensor is not None]
        raise ValueError(f"Expected inputs of n x d and columns of n x 1, got {shapes}.")
    if not (X.isfinite().all() and Y.isfinite().all()):
        raise ValueError("The training data hold NaN or infinity. Leave those rows out.")


def common_shape(*shapes: tuple[int, ...]) -> torch.Size:
    """Return the shape to which batch shapes broadcast."""
    if len(distinct := {shape for shape in shapes if shape}) < 2:
        return torch.Size(*distinct)
    try:
        return torch.Size(np.broadcast_shapes(*shapes))  # many times as fast as torch's
    except ValueError:
        raise ValueError(
            f"The batch shapes {[*map(tuple, shapes)]} do not broadcast. A model's members are "
            "its last batch dimension; give the data a dimension of 1 there."
        ) from None


def join_rows(old: Tensor, new: Tensor) -> Tensor:
    """Join `... x n x k` and `... x q x k` rows, whose batch shapes broadcast."""
    shape = common_shape(old.shape[:-2], new.shape[:-2])
    return torch.cat([rows.expand(*shape, -1, -1) for rows in (old, new)], dim=-2)


class Observed(NamedTuple):
    """n observations. Their batch shapes broadcast, so fantasies share their inputs.

    Attributes:
        X: `... x n x d`.
        targets: `... x n`.
        variances: `... x n`, NaN where the noise is to be fitted.
        relative_noise: `n` factors on the fitted noise.
    """

    X: Tensor
    targets: Tensor
    variances: Tensor
    relative_noise: Tensor

    @classmethod
    def of(cls, X: Tensor, Y: Tensor, Yvar: Tensor | None, relative: Tensor | None = None) -> Self:
        """Take `... x n x 1` columns."""
        ones = X.new_ones(X.shape[-2])
        variances = ones * torch.nan if Yvar is None else Yvar.squeeze(-1)
        return cls(X, Y.squeeze(-1), variances, ones if relative is None else relative)

    @property
    def tensors(self) -> tuple[Tensor, Tensor, Tensor]:
        """The first three arguments of a model."""
        return self.X, self.targets.unsqueeze(-1), self.variances.unsqueeze(-1)

    @property
    def requires_grad(self) -> bool:
        """Whether any of them does."""
        return any(tensor.requires_grad for tensor in self)

    def detached(self) -> Self:
        """Return them without their graph."""
        return type(self)(*(tensor.detach() for tensor in self)) if self.requires_grad else self

    def batch_shape(self, members: torch.Size) -> torch.Size:
        """Return the batch shape of a model of these data with those members."""
        columns = self.targets.shape[:-1], self.variances.shape[:-1]
        return common_shape(members, self.X.shape[:-2], *columns)

    def rows(self, rows: Tensor) -> Self:
        """Return only those observations."""
        return type(self)(self.X[..., rows, :], *(column[..., rows] for column in self[1:]))

    def of_members(self, members: Tensor) -> Self:
        """Return the data of those members, where each has its own."""

        def chosen(tensor: Tensor) -> Tensor:
            is_shared = tensor.ndim == 2 or tensor.shape[-3] == 1
            return tensor if is_shared else tensor[..., members, :, :]

        X, Y, Yvar = map(chosen, self.tensors)
        return self.of(X, Y, Yvar, self.relative_noise)

    def joined(self, X: Tensor, Y: Tensor, Yvar: Tensor, members: torch.Size) -> Self:
        """Return these and `q` more observations, with targets for each of the members."""
        old_X, old_Y, old_Yvar = self.tensors
        count = X.shape[-2]
        shape = common_shape(members, X.shape[:-2], Y.shape[:-2], Yvar.shape[:-2])
        return self.of(
            join_rows(old_X, X),
            join_rows(old_Y, Y.expand(*shape, -1, -1)),
            join_rows(old_Yvar, Yvar.expand(*Yvar.shape[:-2], count, 1)),
            torch.cat([self.relative_noise, X.new_ones(count)]),
        )
