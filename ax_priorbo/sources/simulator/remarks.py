"""What a user should hear about a fit. No text holds a figure, as each new text is a warning."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from ax_priorbo.arrays import Array
from ax_priorbo.sources.base import Run
from ax_priorbo.sources.simulator.calls import Output
from ax_priorbo.sources.simulator.evaluations import Evaluations
from ax_priorbo.sources.simulator.ranges import at_bound
from ax_priorbo.sources.simulator.residuals import (
    Signal,
    clocks_differ,
    longest_trace,
    resampled,
    trace_target,
)

_ALIKE = 0.8  # the correlation from which two signals have the same shape
_FAR = 8.0  # just under the factor between rpm and rad/s, the closest of the common mix-ups
_FAULTS = {
    "larger": "is far larger than the simulated one, as with mm for m or degrees for radians",
    "smaller": "is far smaller than the simulated one, as with m for mm or radians for degrees",
    "offset": "is far offset from the simulated one, as with kelvin for degrees Celsius",
}
LAG = (
    "The recordings match it far better when shifted in time, so they are shifted. If the delay is "
    "the plant's and not the recorder's, add it to the function, with a constant for its length."
)
NOTHING_SHARED = (
    "It gave none of the trials' signals or metrics, so its constants are not fitted. Check that "
    "the function runs, and that it uses the trials' names."
)


def wrong_units(runs: Sequence[Run], evaluations: Evaluations) -> dict[str, str]:
    """Return the fault of each signal that has the right shape, but at no constants the size."""
    verdicts: dict[str, set[str]] = {}
    for run in runs:
        outputs = evaluations.of(run)
        # A run that failed may well have run away.
        for signal in trace_target(run, longest_trace(outputs)).signals if run.metrics else ():
            found = verdicts.setdefault(signal.name, set())
            for output in reversed(outputs):
                if "none" in found:
                    break
                found.update(_faults(signal, output))
    faults = {name: min(found) for name, found in verdicts.items() if found and "none" not in found}
    return faults | _wrong_metrics([run for run in runs if run.metrics], evaluations)


def _wrong_metrics(runs: Sequence[Run], evaluations: Evaluations) -> dict[str, str]:
    """A metric has no shape, so it must be further off, and in three runs: two may be unstable."""
    faults = {}
    for name in runs[0].metrics if len(runs) >= 3 else ():
        pairs = [
            (abs(run.metrics.get(name, 0)), abs(output.metrics[name]))
            for run in runs
            for output in evaluations.of(run)
            if name in output.metrics
        ]
        if pairs and all(measured > 30 * simulated > 0 for measured, simulated in pairs):
            faults[name] = "larger"
        if pairs and all(simulated > 30 * measured > 0 for measured, simulated in pairs):
            faults[name] = "smaller"
    return faults


def _faults(signal: Signal, output: Output) -> list[str]:
    simulated = resampled(output.trace, signal.name, signal.time)
    spread = simulated.std()
    if not spread > 0 or np.corrcoef(simulated, signal.measured)[0, 1] < _ALIKE:
        return []
    if not 1 / _FAR < signal.scale / spread < _FAR:
        return ["larger" if signal.scale > spread else "smaller"]
    offset = abs(simulated.mean() - signal.measured.mean())
    return ["offset" if offset > _FAR * signal.scale else "none"]


def on_units(name: str, fault: str) -> str:
    """Say that a signal or metric is left out for its units."""
    return (
        f"The measured {name!r} {_FAULTS[fault]}, so it is not fitted. Give both in the same unit."
    )


def on_traces(runs: Sequence[Run], evaluations: Evaluations) -> Iterable[str]:
    """Say why recorded traces cannot be compared at all."""
    for run in runs:
        outputs = evaluations.of(run)
        simulated = longest_trace(outputs)
        if run.trace is None:
            continue
        if simulated is None:
            if run.metrics and any(output.metrics for output in outputs):
                yield (
                    "The function returns no trace, so it is fitted to metrics alone. Return "
                    '`time` and the signals under "trace".'
                )
        elif not run.trace.signals.keys() & simulated.signals.keys():
            yield (
                f"None of its signals {sorted(simulated.signals)} is among the recorded "
                f"{sorted(run.trace.signals)}, so it is fitted to metrics alone. Give the same "
                "signal the same name in both."
            )
        elif clocks_differ(run, simulated):
            yield (
                "The recorded and the simulated `time` are far apart in length and in sampling, as "
                "with ms for s, so such traces are not fitted. Give both in seconds."
            )
        elif run.metrics and not trace_target(run, simulated).parts:
            yield (
                "In a recorded trace, no shared signal varies within the simulated time, so the "
                "trial's metrics are fitted instead. Check the recorder's channels and its clock."
            )


def on_budget(constants: int) -> str:
    """Say that the calls do not suffice for a Jacobian and a step."""
    return (
        f"The fit has too few calls to vary all its constants, for which it needs {constants + 3}, "
        "so it varies some in turn, or none. Raise `calls`, or fix the constants that you know."
    )


def on_ignored(name: str) -> str:
    """Say that a constant has no effect."""
    return (
        f"Changing the constant {name!r} changed nothing. Check that the function uses it, or "
        "leave it out of `constants`."
    )


def on_result(
    names: Sequence[str], centre: Array, ignored: Collection[int], unexplained: Mapping[str, float]
) -> Iterable[str]:
    """Name the constants that do nothing or are held by their range, and what is not explained."""
    for i, (name, held) in enumerate(zip(names, at_bound(centre), strict=True)):
        if i in ignored:
            yield on_ignored(name)
        elif held:
            yield (
                f"The constant {name!r} is at its {'upper' if centre[i] > 0.5 else 'lower'} bound. "
                "Widen its range if the value can lie beyond; if not, it stands in for an effect "
                "that the model lacks."
            )
    for name, share in unexplained.items():
        if share > 0.5:  # a quarter of its variance
            yield (
                f"The simulator cannot explain {name!r}. Check the unit and the sign, and look for "
                "an effect that it lacks, such as a delay, friction or saturation."
            )
