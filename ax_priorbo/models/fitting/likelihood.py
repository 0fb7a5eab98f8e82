"""Maximum likelihood within bounds, with restarts until a budget of evaluations is spent."""

from contextlib import suppress

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.models.fitting.flat import FlatView
from ax_priorbo.models.fitting.lbfgsb import minimise
from ax_priorbo.models.fitting.map import GP

_RESTART_REACH = 2.0  # on the logarithms


class _BudgetSpentError(Exception):
    pass


def fit_ml(model: GP, *, evaluations: int = 50) -> GP:
    """Maximise each member's likelihood from its current values; return the model.

    Priors play no part, but the hyperparameters' bounds hold. The result is deterministic.

    Examples:
        >>> X = torch.linspace(0, 1, 8, dtype=torch.double).unsqueeze(-1)
        >>> gp = fit_ml(KrigingGP(X, torch.sin(6 * X)))
    """
    view = FlatView(model, priors=False)
    maximise(view, view.read(), view.bounds, evaluations)
    return model


def fit_at_length(model: GP, length: float) -> GP:
    """Give every length-scale one value, and fit only the kernel's amplitudes; return the model.

    For kriging without noise, this gives equations 1 and 2 of Mohammadi et al.
    """
    view = FlatView(model, priors=False)
    start = view.read()
    start[:, view.columns("log_lengthscale")] = np.log(length)
    held = view.columns("log_lengthscale", "log_noise")
    maximise(view, start, view.bounds, evaluations=20, held=held, restarts=False)
    return model


def maximise(
    view: FlatView,
    start: Array,
    bounds: Array,
    evaluations: int,
    *,
    held: np.ndarray | None = None,
    restarts: bool = True,
) -> None:
    """Leave each member at the best values seen, in at most `evaluations` batched evaluations.

    Args:
        view: The model.
        start: `members x p`; it is moved inside the bounds.
        bounds: `p x 2`.
        evaluations: The budget. When L-BFGS-B ends early, it starts again from a random point.
        held: A mask of the columns that keep their start.
        restarts: Whether to use up the budget in that way.
    """
    if evaluations < 1:
        raise ValueError(f"evaluations must be 1 or more, but is {evaluations}.")
    free = np.ones(len(bounds), dtype=bool) if held is None else ~held
    (low, high), rng = bounds[free].T, np.random.default_rng(0)
    current, least, left = start.copy(), np.full(len(start), np.inf), evaluations
    first = current[:, free] = start[:, free].clip(low, high)
    best = current.copy()

    def loss(values: Array, batch_indices: list[int]) -> tuple[Array, Array]:
        nonlocal left
        if not left:
            raise _BudgetSpentError
        left -= 1
        current[np.array(batch_indices)[:, None], free] = values
        losses, gradients = view.loss(current)
        better = losses < least
        best[better], least[better] = current[better], losses[better]
        return losses[batch_indices], gradients[batch_indices][:, free]

    point = first
    with suppress(_BudgetSpentError):
        while True:
            minimise(loss, point, bounds[free], factr=1e10)
            if not restarts:
                break
            near = np.maximum(first - _RESTART_REACH, low), np.minimum(first + _RESTART_REACH, high)
            point = rng.uniform(*near)
    view.write(best)
