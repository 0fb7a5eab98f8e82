"""Errors at held-out rows, freed of the choices that those same rows have steered."""

import torch
from torch import Tensor

_MOST_LEVERAGE = 0.5  # near 1, a step would go far beyond where its slopes hold


def chosen_by_others(errors: Tensor) -> Tensor:
    """Map `fits x n` errors to the `n` fits that would be chosen without each row in turn.

    The least of many mean errors is partly luck, which a row that had no say does not share.
    """
    squares = errors.square()
    others = squares.sum(dim=1, keepdim=True) - squares
    return others.nan_to_num(torch.inf).argmin(dim=0)  # never a network that has diverged


def tuning_effect(K: Tensor, slopes: Tensor, precision: Tensor, y: Tensor) -> Tensor:
    """Return what each of a GP's `n` leave-one-out errors would gain if tuning left it out too.

    One Newton step from the most probable hyperparameters stands in for each of the `n` tunings.

    Args:
        K: The `n x n` covariance with its noise, up to the signal's variance.
        slopes: Its `p x n x n` derivatives by the hyperparameters.
        precision: Of their `p` normal priors.
        y: The `n` values.
    """
    inverse = torch.cholesky_inverse(torch.linalg.cholesky(K))
    solved, diagonal = inverse @ y, inverse.diagonal()
    errors, variances = solved / diagonal, (y @ solved + 1e-9) / len(y) / diagonal
    # The signal's variance is tuned as well, and has no prior.
    relative = torch.cat([inverse @ slopes, torch.eye(len(y), dtype=y.dtype)[None]])
    information = relative.flatten(1) @ relative.mT.flatten(1).T / 2
    information += torch.cat([precision, precision.new_zeros(1)]).diag()
    # Each is `p + 1 x n`: the slopes of a row's log variance, its error and its log loss.
    of_variance = (relative * inverse).sum(dim=-1) / diagonal
    of_error = errors * of_variance - relative @ solved / diagonal
    of_loss = errors * of_error / variances + (1 - errors.square() / variances) * of_variance / 2

    def product(a: Tensor, b: Tensor) -> Tensor:
        return (a * torch.linalg.solve(information, b)).sum(dim=0)

    # A row takes its share of the information with it, which lengthens the step.
    leverage = product(of_error, of_error) / variances + product(of_variance, of_variance) / 2
    return product(of_error, of_loss) / (1 - leverage.clamp_max(_MOST_LEVERAGE))
