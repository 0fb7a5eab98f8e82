"""Maximum a posteriori hyperparameters for all members of a model at once."""

from typing import TypeVar

from ax_priorbo.arrays import Array
from ax_priorbo.models.fitting.flat import Fittable, FlatView
from ax_priorbo.models.fitting.lbfgsb import minimise

GP = TypeVar("GP", bound=Fittable)


def fit_map(model: GP, *, max_iterations: int = 60) -> GP:
    """Maximise each member's `log_posterior` by its own L-BFGS-B run; return the model.

    The runs start from the current values and advance in step, so that one batched evaluation
    serves them all. The result is deterministic.

    Examples:
        >>> X = torch.linspace(0, 1, 8, dtype=torch.double).unsqueeze(-1)
        >>> gp = fit_map(LocalGainGP(X, torch.sin(6 * X), prior=lambda X: torch.sin(6 * X + 0.1)))
    """
    return fit_within(model, 1e11, max_iterations)


def fit_within(model: GP, factr: float, max_iterations: int = 60) -> GP:
    """Fit as `fit_map` does, to L-BFGS-B's relative tolerance `factr`."""
    view = FlatView(model)
    current = view.read()

    def loss(values: Array, batch_indices: list[int]) -> tuple[Array, Array]:
        current[batch_indices] = values
        losses, gradients = view.loss(current)
        return losses[batch_indices], gradients[batch_indices]

    ends = minimise(loss, view.read(), view.bounds, factr=factr, max_iterations=max_iterations)
    view.write(ends)
    return model
