"""Independent L-BFGS-B runs that advance in step, so that one batched evaluation serves them all.

BoTorch's routine for this calls SciPy's private functions, so BoTorch imports it only with the
versions of SciPy that it has tested. With any other, the same runs go through public `minimize`.
"""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from queue import SimpleQueue

import numpy as np
from botorch.generation import gen
from scipy.optimize import minimize

from ax_priorbo.models.fitting.flat import Array

Loss = Callable[[Array, list[int]], tuple[Array, Array]]
"""Maps the `k x p` points of k unfinished runs, and the runs' indices, to losses and gradients."""

_BATCHED = getattr(gen, "fmin_l_bfgs_b_batched", None)
_GRADIENT_TOLERANCE = 1e-2


def minimise(
    loss: Loss, start: Array, bounds: Array, *, factr: float, max_iterations: int = 15_000
) -> Array:
    """Return the `runs x p` points at which the runs end.

    Args:
        loss: Called once a round, in the caller's thread. What it raises ends every run.
        start: `runs x p`.
        bounds: `p x 2`.
        factr: A run ends when its loss falls by less than so many machine epsilons, relatively.
        max_iterations: Of each run.
    """
    limits = [(low, high) for low, high in bounds.tolist()]
    options = {"ftol": factr * np.finfo(float).eps, "maxiter": max_iterations}
    if _BATCHED is None:
        return _in_step(loss, start, limits, options | {"gtol": _GRADIENT_TOLERANCE})
    return _BATCHED(
        lambda points, batch_indices: loss(points, batch_indices),
        start.copy(),
        bounds=limits,
        factr=None,
        pgtol=_GRADIENT_TOLERANCE,
        pass_batch_indices=True,
        **options,
    )[0]


class _Run:
    """One call of `minimize`, which waits in a thread wherever it needs the loss."""

    def __init__(self) -> None:
        self.asked: SimpleQueue[Array | None] = SimpleQueue()  # None when it has ended
        self.told: SimpleQueue[tuple[float, Array] | None] = SimpleQueue()  # None to end it

    def __call__(
        self, start: Array, limits: list[tuple[float, float]], options: dict[str, float]
    ) -> Array:
        try:
            return minimize(
                self._loss, start, method="L-BFGS-B", jac=True, bounds=limits, options=options
            ).x
        finally:
            self.asked.put(None)

    def _loss(self, point: Array) -> tuple[float, Array]:
        self.asked.put(point.copy())
        if (answer := self.told.get()) is None:
            raise CancelledError
        return answer


def _in_step(
    loss: Loss, start: Array, limits: list[tuple[float, float]], options: dict[str, float]
) -> Array:
    # One run after another would evaluate the whole batch for each member, and the first would
    # use up a budget of evaluations that is meant for them all.
    runs = [_Run() for _ in start]
    with ThreadPoolExecutor(len(runs)) as pool:
        try:
            ends: list[Future[Array]] = [
                pool.submit(run, first, limits, options)
                for run, first in zip(runs, start, strict=True)
            ]
            going = list(range(len(runs)))
            while points := {i: x for i in going if (x := runs[i].asked.get()) is not None}:
                going = list(points)
                losses, gradients = loss(np.stack(list(points.values())), going)
                for i, value, gradient in zip(going, losses, gradients, strict=True):
                    runs[i].told.put((float(value), gradient))
        finally:
            for run in runs:
                run.told.put(None)
    return np.stack([end.result() for end in ends])
