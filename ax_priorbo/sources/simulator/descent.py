"""Bounded Levenberg-Marquardt from several starts in step, sparing of calls.

A Jacobian costs a call for each constant and a step only one, so Broyden's update keeps a Jacobian
in use for as long as its steps gain.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from ax_priorbo.arrays import Array
from ax_priorbo.sources.simulator.problem import Problem, State
from ax_priorbo.sources.simulator.terms import Term, calmed, loss, normal_equations

# Differences towards the middle, as shares of a range. The next is tried if nothing changes, as
# with a rounded delay or a limit that is not reached.
WIDTHS = (0.02, 0.15, 0.5, -0.5)
_TOLERANCE = 0.02  # of the log posterior; a standard error away, it is about 0.5 lower
_ROUNDS = 30  # the weights change on the way, so a descent could go in circles
_Steps = Generator[list[Array], None, None]


class Descent:
    """One start's way down. `steps` yields the points that it needs simulated next.

    Attributes:
        state: The best so far.
        jacobians: One for each of the problem's parts, measured at `origin` and updated since.
        widths: For each constant, the index of the difference that showed its effect.
        ignored: The constants, by index, for which none did.
        stepped: Those for which a narrow one did not, and a wider one did.
    """

    def __init__(self, problem: Problem, start: Array, free: Sequence[int]) -> None:
        self.problem, self.state, self._free = problem, problem.state(start), list(free)
        self.jacobians = [np.zeros((len(r), len(start))) for r in self.state.residuals]
        self.origin = start
        self.widths = [0] * len(start)
        self.ignored: set[int] = set()
        self.stepped: set[int] = set()
        self._flat: set[int] = set()

    def terms(self, judged: bool = False) -> list[Term]:
        """Return the loss, linearised at the best point."""
        terms = self.problem.terms(self.state, self.jacobians, judged)
        return calmed(terms) if judged else terms

    def steps(self, spare: int) -> _Steps:
        """Go down until nothing more is gained, or only `spare` calls are left."""
        radius = 0.4
        for _ in range(_ROUNDS if self._free else 0):
            affordable = (self.problem.evaluations.left - spare) // len(self.problem.targets)
            measured = affordable > len(self._free) or not any(j.any() for j in self.jacobians)
            if measured:
                yield from self._differences()
                if affordable > 3 * len(self._free) and (yield from self._is_rough()):
                    yield from self._differences()
                self._calm()
            origin, misses = self.state, 0
            # With a new Jacobian a miss blames the step's length; with an old one, the Jacobian.
            while misses < (4 if self.state is origin else 2):
                here, terms = self.state, self.terms()
                point = _step(terms, here.point, radius, self._free)
                expected = loss(terms, here.point) - loss(terms, point)
                if expected < _TOLERANCE / 4:
                    break
                yield [point]
                there, length = self.problem.state(point), np.linalg.norm(point - here.point)
                gain = here.loss - there.loss
                if gain > 0:
                    self._move(there)
                if gain > expected / 4:
                    radius = max(radius, 2 * float(length))
                else:
                    radius, misses = float(length) / 3, misses + 1
            near = np.abs(self.state.point - origin.point).max() < WIDTHS[0] / 4
            if origin.loss - self.state.loss < 5 * _TOLERANCE or (measured and near and not misses):
                return
            radius = max(radius, 0.1)

    def _differences(self) -> _Steps:
        here, wanted = self.state, [i for i in self._free if i not in self.ignored]
        while wanted:
            points = [here.point.copy() for _ in wanted]
            for i, point in zip(wanted, points, strict=True):
                width = WIDTHS[self.widths[i]] * (1 if point[i] <= 0.5 else -1)
                point[i] = np.clip(point[i] + width, 0, 1)
            yield points
            again, self.origin = [], here.point
            for i, point in zip(wanted, points, strict=True):
                pairs = zip(self.problem.residuals(point, here.lags), here.residuals, strict=True)
                changes = [(new - old) / (point[i] - here.point[i] or 1) for new, old in pairs]
                for jacobian, change in zip(self.jacobians, changes, strict=True):
                    if not np.isnan(change[0]):
                        jacobian[:, i] = change
                known = [change for change in changes if not np.isnan(change[0])]
                if any(change.any() for change in known):
                    self.stepped |= self._flat & {i}
                    continue
                if known:
                    self._flat.add(i)
                if self.widths[i] + 1 < len(WIDTHS):
                    self.widths[i] += 1
                    again.append(i)
                elif i in self._flat:
                    self.ignored.add(i)
            wanted = again

    def _is_rough(self) -> Generator[list[Array], None, bool]:
        """Widen the differences that show the simulator's own noise more than a slope, if any do.

        A tiny step tells that noise. It comes from random numbers, or from a loop that rounds.
        """
        here = self.state
        step = (
            WIDTHS[0]
            / 20
            * np.where(here.point <= 0.5, 1, -1)
            * np.isin(range(len(here.point)), self._free)
        )
        yield [here.point + step]
        rows = zip(
            self.problem.residuals(here.point + step, here.lags),
            here.residuals,
            self.jacobians,
            strict=True,
        )
        noise, effects = 0.0, np.zeros(len(step))
        for term, (new, old, jacobian) in zip(self.terms(), rows, strict=False):
            pull = term.pull(here.point)
            noise += pull * np.nan_to_num(np.mean((new - old - jacobian @ step) ** 2))
            effects += pull * np.mean(jacobian**2, axis=0) * WIDTHS[0] ** 2
        # In a difference of twice the noise, a quarter of the curvature would be false.
        drowned = {i for i in self._free if not self.widths[i] and 0 < effects[i] < 4 * noise}
        self.stepped |= drowned
        for i in drowned:
            self.widths[i] = 1
        return bool(drowned)

    def _calm(self) -> None:
        terms = calmed(self.terms())
        own = len(terms) - len(self.problem.remembered)
        # A residual of twice the signal is not a matter of phase: the way down from it is smooth.
        calm = {(term.trial, term.name): term.calm for term in terms[:own] if term.square < 4}
        self.problem = replace(self.problem, calm=calm, remembered=terms[own:])
        self.state = self.problem.state(self.state.point)

    def _move(self, there: State) -> None:
        here = self.state
        step = there.point - here.point
        moved = self.problem.residuals(there.point, here.lags) if here.lags else there.residuals
        for jacobian, new, old in zip(self.jacobians, moved, here.residuals, strict=True):
            # Each column errs in proportion to its size. Shared evenly, the surprise would make
            # a constant of little effect seem determined.
            along = step * np.sum(jacobian**2, axis=0)
            if along @ step > 0 and not np.isnan(new[0] + old[0]):
                jacobian += np.outer(new - old - jacobian @ step, along / (along @ step))
        self.state = there


def descend(
    problem: Problem, starts: Sequence[Array], free: Sequence[int], spare: int = 0
) -> list[Descent]:
    """Return a descent from each fetched start, the best first. Only `free` constants move."""
    descents = [Descent(problem, start, free) for start in starts]
    going = [descent.steps(spare) for descent in descents]
    while going:
        wishes = [(steps, points) for steps in going if (points := next(steps, None))]
        # If the calls do not suffice for all, the last starts give way.
        while wishes and not problem.evaluations.fetch(
            problem.runs, [point for _, points in wishes for point in points], spare
        ):
            wishes.pop()
        going = [steps for steps, _ in wishes]
    return sorted(descents, key=lambda descent: problem.state(descent.state.point).loss)


def _step(terms: Sequence[Term], point: Array, radius: float, free: list[int]) -> Array:
    """Return the least squares' minimum within the ranges, damped until it is within `radius`."""
    gradient, hessian = normal_equations(terms, point)
    curvatures, axes = np.linalg.eigh(hessian[np.ix_(free, free)])
    curvatures, slopes = curvatures.clip(1.0), axes.T @ gradient[free]
    damping, result = 0.0, point.copy()
    while np.linalg.norm(slopes / (curvatures + damping)) > radius:
        damping = max(1.5 * damping, curvatures[0] / 2)
    result[free] -= axes @ (slopes / (curvatures + damping))
    if result.min() < 0 or result.max() > 1:
        roots, room = np.sqrt(curvatures + damping), (-point[free], 1 - point[free])
        step = lsq_linear(roots[:, None] * axes.T, -slopes / roots, room, method="bvls").x
        result[free] = point[free] + step
    return result.clip(0, 1)
