"""How a fit spends its calls: on which trials, from which starts, and with which lags."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.sources.base import Run
from ax_priorbo.sources.simulator.descent import Descent, descend
from ax_priorbo.sources.simulator.evaluations import Evaluations
from ax_priorbo.sources.simulator.problem import Problem, State
from ax_priorbo.sources.simulator.remarks import wrong_units
from ax_priorbo.sources.simulator.residuals import (
    Target,
    longest_trace,
    metric_target,
    trace_target,
)
from ax_priorbo.sources.simulator.terms import Term, misfits

_TRIALS = 5
_STARTS = 3
_EXPLAINED = 0.02  # a misfit under which no other start or lag could do much better
_POOR = 0.25  # one over which the simulator is worth little, so the calls are best spent here
_FAR_MORE = 4.0  # the factor by which a lag must cut a mean square, or it might stand for a delay


def telling(runs: Sequence[Run], terms: Sequence[Term], drifts: bool) -> list[Run]:
    """Return the few runs to fit: where the search is, is going and began, and where it crashed."""
    recent = [run for run in reversed(runs) if run.metrics or run.trace is not None]
    if drifts:
        return recent[:_TRIALS]
    best = sorted((run for run in recent if math.isfinite(run.loss)), key=lambda run: run.loss)
    # A run whose very amplitude the model missed must go on counting against it.
    missed = {term.trial for term in terms if term.samples > 1 and term.gross > 0.5}
    crashed = [run for run in recent if not run.metrics or run.trial in missed]
    order = [*recent[:1], *best[:1], *crashed[:1], *recent[-1:], *recent[1:2], *best[1:2], *recent]
    # One trace tells more than all the metrics, so the last must not be crowded out.
    order[1:1] = [run for run in recent if run.trace is not None and run.metrics][:1]
    return [*{run.trial: run for run in order}.values()][:_TRIALS]


@dataclass
class Search:
    """One fit's work.

    Attributes:
        runs: Those that are simulated.
        scales: Each metric's knee and spread.
        free: The constants that may move, by index.
        spare: Calls that must be left.
        faults: The signals and metrics that are left out for their units.
    """

    evaluations: Evaluations
    runs: Sequence[Run]
    remembered: Sequence[Term]
    weights: Mapping[int, float]
    scales: Mapping[str, tuple[float, float]]
    free: Sequence[int]
    spare: int
    level: float
    lagged: frozenset[int]
    faults: Mapping[str, str]
    rng: np.random.Generator
    rivals: list[State] = field(default_factory=list)

    def best(self, start: Array, explores: bool, usual: float) -> Descent | None:
        """Return the best descent, or `None` if there is nothing to compare.

        Other starts are tried if it `explores`, or if the misfit is poor or well above the `usual`.
        """
        if not self.evaluations.fetch(self.runs, [start], self.spare):
            return None
        starts = [start]
        if self.free and not all(any(self.evaluations.at(r, start)) for r in self._ended()):
            starts += self._scatter(self.runs, len(start))
        if self.faults:
            self.faults = wrong_units(self.runs, self.evaluations)
        best = self._settle(starts)
        if best is None:
            return None
        if _misfit(best) > _EXPLAINED:
            best = self._with_lags(best, start)
        if self.free and (explores or _misfit(best) > np.clip(1.5 * usual, _EXPLAINED, _POOR)):
            best = self._explore(best)
        return best

    def _ended(self) -> list[Run]:
        return [run for run in self.runs if run.metrics]

    def _problem(self) -> Problem:
        targets = []
        scales = {name: scale for name, scale in self.scales.items() if name not in self.faults}
        for run in self.runs:
            outputs = self.evaluations.of(run)
            target = trace_target(run, longest_trace(outputs), self.faults)
            targets.append(target if target.parts else metric_target(run, outputs, scales))
        targets = [target for target in targets if target.parts]
        known = self.remembered, self.weights, self.level, self.lagged
        return Problem(self.evaluations, targets, *known)

    def _settle(self, starts: Sequence[Array]) -> Descent | None:
        """Descend from the best start, and again if the way down changed what is compared."""
        best, before = None, None
        for _ in range(3):
            problem = self._problem()
            layout = [(run.trial, p.name, len(p.measured)) for run, p in problem.parts], self.level
            if not problem.targets:
                return None
            if layout == before:
                break
            start = min(starts, key=lambda point: problem.state(point).loss)
            best, before = descend(problem, [start], self.free, self.spare)[0], layout
            starts = [best.state.point, *starts]
            self.faults = wrong_units(self.runs, self.evaluations)
            if not all(target.signals for target in problem.targets):
                level = max(_misfit(best), _EXPLAINED)
                self.level = self.level if 0.5 < level / self.level < 2 else level
        return best

    def _scatter(self, runs: Sequence[Run], k: int) -> list[Array]:
        """Simulate a Latin hypercube, with at most a third of the calls."""
        count = min(12 + 4 * k, (self.evaluations.left - self.spare) // (3 * len(runs)))
        cells = self.rng.permuted(np.tile(np.arange(count), (k, 1)), axis=1).T
        points = list((cells + self.rng.random(cells.shape)) / max(count, 1))
        self.evaluations.fetch(runs, points, self.spare)
        return points

    def _explore(self, best: Descent) -> Descent:
        """Try other starts. One trace is enough to tell where they lead, at a fifth of the cost."""
        problem, k = best.problem, len(best.state.point)
        traced = [target for target in problem.targets if target.signals]
        scout = problem

        def wildness(target: Target) -> tuple[float, float, float]:
            calm = min(problem.calm.get((target.run.trial, p.name), 1.0) for p in target.parts)
            return -self.weights[target.run.trial], -calm, target.run.loss

        if traced:
            scout = replace(problem, targets=[min(traced, key=wildness)], remembered=[])
        # If several trials are fitted, they need calls to follow the scout.
        kept = self.spare + (3 * (k + 1) * len(problem.runs) if traced and problem.runs[1:] else 0)
        if self.evaluations.left - kept < 3 * (k + 1) * len(scout.runs):
            return best
        points = sorted(self._scatter(scout.runs, k), key=lambda point: scout.state(point).loss)
        count = (self.evaluations.left - kept) // (4 * (k + 1) * len(scout.runs))
        found = descend(scout, points[: min(max(count, 1), _STARTS)], self.free, kept)
        ends = [descent.state.point for descent in found]
        if not self.evaluations.fetch(problem.runs, ends, self.spare):
            return best
        self.rivals = [best.state, *map(problem.state, ends)]
        ahead = scout.state(ends[0]).loss < scout.state(best.state.point).loss - 1
        start = ends[0] if ahead else min(self.rivals, key=lambda state: state.loss).point
        if start is best.state.point:
            return best
        other = self._settle([start])
        if other and other.state.loss < other.problem.state(best.state.point).loss:
            return other
        return best

    def _with_lags(self, best: Descent, start: Array) -> Descent:
        """Let the recordings shift in time, and keep the shifts that explain far more."""
        fixed = best.problem
        # Any shift brings an unstable run into phase, and shows nothing about the recorder.
        wild = {term.trial for term in best.terms(judged=True) if term.calm < 1}
        traced = frozenset(t.run.trial for t in fixed.targets if t.signals) - wild
        if traced <= fixed.lagged:
            return best
        loose, plain = replace(fixed, lagged=traced | fixed.lagged), _squares(fixed, best.state)
        # The constants may be bent to make up for a lag, so the start may be the better place.
        state = min(map(loose.state, [best.state.point, start]), key=lambda state: state.loss)
        if all(plain[trial] < 1.2 * square for trial, square in _squares(loose, state).items()):
            return best
        shifted = descend(loose, [state.point], self.free, self.spare)[0]
        squares = _squares(loose, shifted.state)
        gained = {trial for trial in traced if plain[trial] > _FAR_MORE * squares[trial]}
        if gained <= self.lagged:
            return best
        self.lagged |= gained
        if self.lagged >= traced:
            return shifted
        return self._settle([shifted.state.point]) or best


def needed_lags(best: Descent) -> frozenset[int]:
    """Return the trials whose lag explains far more than none does."""
    unshifted = best.problem.residuals(best.state.point, {})
    plain = _squares(best.problem, best.state._replace(residuals=unshifted))
    squares = _squares(best.problem, best.state)
    return frozenset(t for t in best.state.lags if plain[t] > _FAR_MORE * squares[t])


def _squares(problem: Problem, state: State) -> dict[int, float]:
    """Return each trial's geometric mean of its signals' mean squares."""
    logs: dict[int, list[float]] = {}
    for (run, _), residual in zip(problem.parts, state.residuals, strict=True):
        square = float(np.mean(residual**2))
        if square != 0:  # an input that the function hands back
            logs.setdefault(run.trial, []).append(math.log(square))
    return {run.trial: math.exp(np.mean(logs.get(run.trial, -math.inf))) for run in problem.runs}


def _misfit(descent: Descent) -> float:
    return misfits(descent.terms(judged=True), descent.state.point)[0]
