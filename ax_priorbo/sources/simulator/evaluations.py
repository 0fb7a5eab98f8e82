"""The calls of one fit: counted against its budget, and never made twice."""

from collections.abc import Sequence

from ax_priorbo.arrays import Array
from ax_priorbo.sources.base import Run
from ax_priorbo.sources.simulator.calls import Call, Caller, Output
from ax_priorbo.sources.simulator.ranges import Bounds, constants_at
from ax_priorbo.sources.trace import Trace

_LONGEST = 20_000  # samples kept of a simulated trace, since a fit holds hundreds of them


class Evaluations:
    """The simulator's outputs for real runs, at points on the unit scale of the constants.

    Attributes:
        left: How many calls may still be made.
    """

    def __init__(self, caller: Caller, bounds: Bounds, calls: int) -> None:
        self._caller, self._bounds, self.left = caller, bounds, calls
        self._known: dict[int, dict[bytes, Output]] = {}

    def fetch(self, runs: Sequence[Run], points: Sequence[Array], spare: int = 0) -> bool:
        """Simulate each run at each point in one batch, unless that leaves under `spare` calls."""
        new = {
            (run.trial, point.tobytes()): (run, point)
            for point in points
            for run in runs
            if point.tobytes() not in self._known.get(run.trial, ())
        }
        if not new:
            return True
        if len(new) > self.left - spare:
            return False
        self.left -= len(new)
        calls = [Call(r.setting, constants_at(self._bounds, p), r.trace) for r, p in new.values()]
        for (trial, key), output in zip(new, self._caller(calls), strict=True):
            self._known.setdefault(trial, {})[key] = _thinned(output)
        return True

    def at(self, run: Run, point: Array) -> Output:
        """Return an output that was fetched. Any other counts as failed."""
        return self._known.get(run.trial, {}).get(point.tobytes(), Output({}))

    def of(self, run: Run) -> list[Output]:
        """Return all of a run's outputs so far."""
        return list(self._known.get(run.trial, {}).values())


def _thinned(output: Output) -> Output:
    trace = output.trace
    if trace is None or len(trace.time) < 2:
        return Output(output.metrics)
    if len(trace.time) <= _LONGEST:
        return output
    rows = slice(None, None, -(-len(trace.time) // _LONGEST))
    signals = {name: values[rows].copy() for name, values in trace.signals.items()}
    return Output(output.metrics, Trace(trace.time[rows].copy(), signals))
