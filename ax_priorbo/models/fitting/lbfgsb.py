"""Independent L-BFGS-B runs that advance in step, so that one batched evaluation serves them all.

BoTorch's routine for this calls SciPy's private functions, so BoTorch imports it only with the
versions of SciPy that it has tested. With any other, the same runs go through public `minimize`.
So do runs under constraints, which need SLSQP.
"""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial
from itertools import count
from queue import SimpleQueue

import numpy as np
from botorch.generation import gen
from scipy.optimize import OptimizeResult, minimize

from ax_priorbo.arrays import Array

Loss = Callable[[Array, list[int]], tuple[Array, Array]]
"""Maps the `k x p` points of k unfinished runs, and the runs' indices, to losses and gradients."""

Constraints = Callable[[Array, list[int]], tuple[Array, Array, Array]]
"""Maps the same to `k x m` margins, their `k x m x p` gradients, and which must be 0, not >= 0."""

_Answer = Callable[[Array], tuple[Array, Array]]
"""One run's share of a `Loss`."""

_BATCHED = getattr(gen, "fmin_l_bfgs_b_batched", None)
_BAND = 1e-6  # in the variables' units: far above rounding, and too little to change the loss
# SLSQP's first step is the gradient itself. The loss is scaled so that this stays well inside the
# unit cube, but not so far that a steep variable makes the gentle ones look settled.
_FIRST_STEP, _MOST_DAMPING = 0.3, 100.0


def minimise(
    loss: Loss,
    start: Array,
    bounds: Array,
    *,
    factr: float,
    max_iterations: int = 15_000,
    flat: float = 1e-2,
) -> Array:
    """Return the `runs x p` points at which the runs end.

    Args:
        loss: Called once a round, in the caller's thread. What it raises ends every run.
        start: `runs x p`.
        bounds: `p x 2`.
        factr: A run ends when its loss falls by less than so many machine epsilons, relatively.
        max_iterations: Of each run.
        flat: A run also ends where no slope is steeper than this.
    """
    limits = [(low, high) for low, high in bounds.tolist()]
    options = {"ftol": factr * np.finfo(float).eps, "maxiter": max_iterations}
    if _BATCHED is None:
        options["gtol"] = flat
        solve = partial(minimize, method="L-BFGS-B", jac=True, bounds=limits, options=options)
        return _in_step(loss, start, solve)
    return _BATCHED(
        lambda points, batch_indices: loss(points, batch_indices),
        start.copy(),
        bounds=limits,
        factr=None,
        pgtol=flat,
        pass_batch_indices=True,
        **options,
    )[0]


def minimise_within(
    constraints: Constraints,
    loss: Loss,
    start: Array,
    bounds: Array,
    *,
    factr: float,
    max_iterations: int,
) -> Array:
    """Like `minimise`, but by SLSQP, from starts that meet the constraints but for rounding.

    A run may end a little outside them, or anywhere if it breaks down. `factr` is absolute here.
    Every evaluation counts as an iteration: at a kink, one run's line searches would otherwise
    go on for hundreds of rounds.
    """
    at_start, slopes, is_equality = constraints(start, [*range(len(start))])
    lengths = np.hypot.reduce(np.abs(slopes), axis=-1).max(axis=0)
    lengths[lengths == 0] = 1.0
    # SLSQP gives up on equalities that depend on each other, and on a constraint that no variable
    # can mend. So an equality becomes a band, and a start's own rounding error is allowed.
    room = np.where(is_equality, np.abs(at_start), -at_start).clip(0) / lengths
    room += _BAND * is_equality

    def with_margins(points: Array, runs: list[int]) -> tuple[Array, Array]:
        losses, gradients = loss(points, runs)
        margins, slopes, _ = constraints(points, runs)
        margins, slopes = margins / lengths, slopes / lengths[:, None]
        sides = np.hstack([room[runs] + margins, (room[runs] - margins)[:, is_equality]])
        sides[~np.isfinite(sides)] = -1.0  # a constraint is broken where it is undefined
        return (
            np.hstack([losses[:, None], sides]),
            np.hstack([gradients[:, None], slopes, -slopes[:, is_equality]]),
        )

    solve = partial(_slsqp, bounds, factr * np.finfo(float).eps, max_iterations)
    return _in_step(with_margins, start, solve)


def _slsqp(
    bounds: Array, tolerance: float, evaluations: int, answer: _Answer, first: Array
) -> OptimizeResult:
    """Minimise the first of the answer's values, and keep the others from being negative."""
    scale = np.clip(np.linalg.norm(answer(first)[1][0]) / _FIRST_STEP, 1, _MOST_DAMPING)
    accepted, spent = [first], count()

    def loss(x: Array) -> float:
        if next(spent) > evaluations:
            raise _Spent
        return answer(x)[0][0] / scale

    def gradient(x: Array) -> Array:
        accepted.append(x.copy())  # a line search asks for no gradient until it has ended
        return answer(x)[1][0] / scale

    sides = {  # SciPy clips what it gives to the loss, but not what it gives to these
        "type": "ineq",
        "fun": lambda x: answer(x.clip(*bounds.T))[0][1:],
        "jac": lambda x: answer(x.clip(*bounds.T))[1][1:],
    }
    options = {"ftol": tolerance / scale, "maxiter": evaluations}
    try:
        return minimize(
            loss, first, (), "SLSQP", gradient, bounds=bounds, constraints=sides, options=options
        )
    except _Spent:
        return OptimizeResult(x=accepted[-1])


class _Spent(Exception):
    """A run has used up its evaluations."""


class _Run:
    """One call of `minimize`, which waits in a thread wherever it needs the loss."""

    def __init__(self) -> None:
        self.asked: SimpleQueue[Array | None] = SimpleQueue()  # None when it has ended
        self.told: SimpleQueue[tuple[Array, Array] | None] = SimpleQueue()  # None to end it
        self._latest: tuple[bytes, tuple[Array, Array]] | None = None

    def __call__(self, solve: Callable[[_Answer, Array], OptimizeResult], start: Array) -> Array:
        try:
            return solve(self._answer, start).x
        finally:
            self.asked.put(None)

    def _answer(self, point: Array) -> tuple[Array, Array]:
        # SLSQP asks for the loss, the constraints and their gradients at a point one by one.
        if self._latest is None or self._latest[0] != point.tobytes():
            self.asked.put(point.copy())
            if (answer := self.told.get()) is None:
                raise CancelledError
            self._latest = point.tobytes(), answer
        return self._latest[1]


def _in_step(loss: Loss, start: Array, solve: Callable[[_Answer, Array], OptimizeResult]) -> Array:
    # One run after another would evaluate the whole batch for each member, and the first would
    # use up a budget of evaluations that is meant for them all.
    runs = [_Run() for _ in start]
    with ThreadPoolExecutor(len(runs)) as pool:
        try:
            ends: list[Future[Array]] = [
                pool.submit(run, solve, first) for run, first in zip(runs, start, strict=True)
            ]
            going = list(range(len(runs)))
            while points := {i: x for i in going if (x := runs[i].asked.get()) is not None}:
                going = list(points)
                losses, gradients = loss(np.stack(list(points.values())), going)
                for i, value, gradient in zip(going, losses, gradients, strict=True):
                    runs[i].told.put((value, gradient))
        finally:
            for run in runs:
                run.told.put(None)
    return np.stack([end.result() for end in ends])
