"""Maximum a posteriori hyperparameters for all members of a model at once."""

from typing import TypeVar

from botorch.optim.batched_lbfgs_b import fmin_l_bfgs_b_batched

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.fitting.flat import Array, FlatView

GP = TypeVar("GP", bound=DenseGP)


def fit_map(model: GP, *, max_iterations: int = 60) -> GP:
    """Maximise each member's `log_posterior` by its own L-BFGS-B run; return the model.

    The runs start from the current values and advance in step, so that one batched evaluation
    serves them all. The result is deterministic.
    """
    view = FlatView(model)
    current = view.read()

    def loss(values: Array, batch_indices: list[int]) -> tuple[Array, Array]:
        current[batch_indices] = values
        losses, gradients = view.loss(current)
        return losses[batch_indices], gradients[batch_indices]

    best, _, _ = fmin_l_bfgs_b_batched(
        loss,
        current.copy(),
        bounds=[(low, high) for low, high in view.bounds.tolist()],
        factr=1e11,
        pgtol=1e-2,
        maxiter=max_iterations,
        pass_batch_indices=True,
    )
    view.write(best)
    return model
