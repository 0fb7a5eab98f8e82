"""An FMU, and all that says how to run it and what to make of a run."""

import math
import os
from collections.abc import Callable, Mapping
from contextlib import closing
from itertools import count
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from loky import cpu_count

from ax_priorbo.fmu.description import Description, describe
from ax_priorbo.fmu.inputs import courses_in, input_table, recorded_course
from ax_priorbo.fmu.names import Names, merged, near
from ax_priorbo.fmu.process import Signals, is_whole
from ax_priorbo.fmu.processes import Processes

_USUAL_STEPS, _MOST_STEPS = 500, 5000


class Experiment:
    """Checks the arguments of `Simulator.from_fmu`, which describes them. It holds no process.

    Attributes:
        signals: The variables that are recorded, by the study's names. `inputs` are among them.
        courses: Those of the inputs, unless a trial has recorded its own.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        metrics: Callable[[pd.DataFrame], Any],
        constants: Mapping[str, tuple[float, float]],
        names: Mapping[str, str | None] | None = None,
        fixed: Mapping[str, Any] | None = None,
        inputs: pd.DataFrame | Mapping[str, Any] | None = None,
        stop_time: float | None = None,
        step_size: float | None = None,
        time_limit: float | None = None,
        workers: int | None = None,
    ) -> None:
        _check_types(metrics, names, fixed, workers)
        _check_seconds(stop_time=stop_time, step_size=step_size, time_limit=time_limit)
        self.description = fmu = describe(path)
        if not fmu.runs_here:
            raise ValueError(
                f"{Path(path).name} has binaries for {[*fmu.platforms] or 'no platform'}, and none "
                "for this computer. Export it for this one, or run the study where it was exported."
            )
        # Read now, so that a new export cannot change the model in the middle of a fit.
        self._bytes = Path(path).read_bytes()
        self._metrics, self._time_limit = metrics, time_limit
        self._workers = int(workers or cpu_count())
        self.stop_time, self.step_size = _times(fmu, stop_time, step_size)
        self.names, self.fixed = Names(fmu, names or {}), dict(fixed or {})
        self.constants = dict(constants)
        self.signals = self.names.signals([*self.constants, *self.fixed])
        self.inputs = {n: v for n, v in self.signals.items() if v.causality == "input"}
        self.courses = {} if inputs is None else courses_in(inputs)
        self._check()

    def processes(self) -> Processes:
        """Return new processes for it, which the caller must close."""
        return Processes(self._bytes, self._workers, self._time_limit)

    def arguments(
        self,
        values: Mapping[str, Any],
        recorded: pd.DataFrame | None = None,
        step_size: float | None = None,
    ) -> dict[str, Any]:
        """Return FMPy's arguments for a run at these parameters and constants."""
        start = merged(
            self.names.start_values(values, "parameter"),
            self.names.start_values(self.fixed, "fixed value"),
        )
        merged(start, {self.inputs[name].name: 0 for name in self.courses})
        courses, span = dict(self.courses), (self.description.start_time, self.stop_time)
        for name, variable in self.inputs.items():
            own = None if recorded is None else recorded_course(recorded, name, *span)
            if own is not None and variable.name not in start:
                courses[name] = own
        return {
            "start_values": start,
            "input": input_table(courses, self.inputs),
            "output": [variable.name for variable in self.signals.values()],
            "start_time": self.description.start_time,
            "stop_time": self.stop_time,
            "output_interval": step_size or self.step_size,
        }

    def trace(self, signals: Signals) -> Signals:
        """Return `time` and what the FMU computed. An input says nothing of how well it fits."""
        own = {n: signals[v.name] for n, v in self.signals.items() if n not in self.inputs}
        return {"time": signals["time"], **own}

    def metrics(self, signals: Signals) -> Any:
        """Return what the user's function makes of a run, if that reached its end."""
        time = signals["time"]
        # Over part of a run, or with its NaN skipped, an error's integral would look good.
        if not is_whole(signals, self.stop_time, self.step_size):
            raise RuntimeError(
                f"The FMU ended its run at {time[-1]:g} s. If it always does, lower `stop_time`."
            )
        columns = {name: signals[variable.name] for name, variable in self.signals.items()}
        for name, values in columns.items():
            if not math.isfinite(values[-1]) and np.isfinite(values).any():
                raise FloatingPointError(
                    f"The FMU's {name!r} diverged. If the plant is stable there, lower `step_size`."
                )
        try:
            return self._metrics(pd.DataFrame({"time": time, **columns}))
        except KeyError as error:
            hint = near(str(error).strip("'"), columns)
            raise ValueError(
                f"`metrics` asks for {error}, which is not in the FMU's trace. {hint} For a "
                "variable that is no output, add it to `names`."
            ) from error

    def __call__(self, **values: Any) -> tuple[Any, Signals]:
        """Run it once, in a process for this run alone. Return the metrics and the trace."""
        with (
            closing(self.processes()) as processes,
            processes.running([lambda: self.arguments(values)]) as (run,),
        ):
            return self.metrics(run.result()), self.trace(run.result())

    def _check(self) -> None:
        for name in self.courses:
            if name not in self.inputs:
                raise ValueError(
                    f"`inputs` has {name!r}, which is no input of the FMU. "
                    f"{near(name, self.inputs)} Rename it, or give the FMU's name in `names`."
                )
        for name in self.constants:
            if (kind := self.names.settable(name, "constant").kind) != "real":
                raise ValueError(
                    f"The constant {name!r} is of type {kind} in the FMU, and only real numbers "
                    "can be fitted. Give it a value in `fixed`."
                )
        for end in (0, 1):
            self.arguments({name: ends[end] for name, ends in self.constants.items()})
        if len(self.signals) == len(self.inputs):
            raise ValueError(
                "The FMU has no output that is a number. Name the variables to record, as in "
                "names={'speed': 'motor.w'}."
            )


def _times(fmu: Description, stop: float | None, step: float | None) -> tuple[float, float]:
    stop = fmu.stop_time if stop is None else stop
    if stop is None or not fmu.start_time < stop < math.inf:
        raise ValueError(
            f"The FMU needs a time to stop at, after its start at {fmu.start_time:g} s. Pass "
            "`stop_time`, in seconds."
        )
    span = stop - fmu.start_time
    if step is None and fmu.step_size:
        # A whole multiple, since an FMU with a fixed step refuses any other.
        steps = (fmu.step_size * factor * 10**power for power in count() for factor in (1, 2, 5))
        step = next(step for step in steps if span / step <= _MOST_STEPS * (1 + 1e-9))
    step = step or span / _USUAL_STEPS
    if step > span / 2:
        raise ValueError(
            f"A step of {step:g} s is too long for a run of {span:g} s. Lower `step_size`."
        )
    return float(stop), float(step)


def _check_types(metrics: Any, names: Any, fixed: Any, workers: Any) -> None:
    if not callable(metrics):
        raise TypeError(
            "`metrics` is a function that turns the trace into metrics, as in "
            f"lambda trace: {{'peak': trace['y'].max()}}, not {metrics!r}."
        )
    for label, given in {"names": names, "fixed": fixed}.items():
        if not isinstance(given, Mapping | None):
            raise TypeError(f"`{label}` must be a dict by the study's names, not {given!r}.")
    if workers is not None and not (isinstance(workers, Integral) and int(workers) >= 1):
        raise ValueError(f"`workers` must be a whole number of at least 1, got {workers!r}.")


def _check_seconds(**given: Any) -> None:
    for label, seconds in given.items():
        if seconds is not None and not (isinstance(seconds, Real) and 0 < float(seconds) < 1e9):
            raise ValueError(f"`{label}` must be a positive number of seconds, got {seconds!r}.")
