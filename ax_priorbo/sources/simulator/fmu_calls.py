"""Call an FMU as a study's simulator."""

from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any

import numpy as np

from ax_priorbo.execution.call import unwarned
from ax_priorbo.fmu.experiment import Experiment
from ax_priorbo.fmu.process import Signals
from ax_priorbo.fmu.processes import Request
from ax_priorbo.sources.simulator.calls import Call, Caller, Output
from ax_priorbo.sources.trace import Trace


class FmuCaller(Caller):
    """Runs the FMU in other processes, and its `metrics` in this thread, so any function will do.

    Attributes:
        has_worked: Whether some call has given a metric.
    """

    def __init__(self, experiment: Experiment, *, name: str, objective: str | None) -> None:
        super().__init__(experiment, name=name, objective=objective)
        self.experiment, self._processes = experiment, experiment.processes()
        self.takes_recorded, self.has_worked = bool(experiment.inputs), False

    def __call__(self, calls: Sequence[Call]) -> list[Output]:
        """Return an output for each call, in order."""
        self.count += len(calls)
        requests = [partial(self._request, call) for call in calls]
        with self._processes.running(requests) as runs, np.errstate(**unwarned()):
            runs.reverse()  # each is dropped once it is read
            outputs = [self._output_of(runs.pop()) for _ in calls]
        self.has_worked |= any(output.metrics for output in outputs)
        return outputs

    def traces(self, requests: Sequence[Request]) -> list[Signals | None]:
        """Return the trace of each run of a check, or None. Such a run may fail without remark."""
        self.count += len(requests)
        with self._processes.running(requests) as runs:
            return [None if r.exception() else self.experiment.trace(r.result()) for r in runs]

    def close(self) -> None:
        """End the processes. Later calls start new ones."""
        self._processes.close()

    def on_failures(self) -> str:
        """Quote the error, since the user has no function to call."""
        return f"Some calls failed, and their settings are avoided. The first: {self.first_error}"

    def _request(self, call: Call) -> dict[str, Any]:
        recorded = call.recorded.frame() if call.recorded and self.takes_recorded else None
        return self.experiment.arguments({**call.setting, **call.constants}, recorded)

    def _output_of(self, run: Future[Signals]) -> Output:
        if (failure := run.exception()) is not None:
            return self._output(None, failure)
        # Even without metrics: the part before a run diverged still tells the fit something.
        trace = Trace.of(self.experiment.trace(run.result()))
        try:
            metrics = self.experiment.metrics(run.result())
        except (Exception, SystemExit) as error:
            return self._output(None, error)._replace(trace=trace)
        return self._output(metrics, None)._replace(trace=trace)
