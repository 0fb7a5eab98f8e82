"""A simulation that can be run."""

import hashlib
import inspect
import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from copy import copy
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import pandas as pd

from ax_priorbo.fmu.experiment import Experiment
from ax_priorbo.sources.base import Run, Scope, Source
from ax_priorbo.sources.predictor import Predictor
from ax_priorbo.sources.query import Query
from ax_priorbo.sources.simulator import fmu_checks
from ax_priorbo.sources.simulator.calls import Caller
from ax_priorbo.sources.simulator.fit import Fit
from ax_priorbo.sources.simulator.fmu_calls import FmuCaller
from ax_priorbo.sources.simulator.memory import Memory
from ax_priorbo.sources.simulator.oracle import GIVE_BACK, SimulatorOracle
from ax_priorbo.sources.simulator.predictor import predictor_of
from ax_priorbo.sources.simulator.remarks import on_ignored
from ax_priorbo.sources.simulator.update import ignored_constants, swept, updated
from ax_priorbo.sources.table.simulation import Simulation

_USUAL_CALLS, _LEAST_CALLS = 2000, 20


class Simulator(Source):
    """A model of the plant as a function, with constants that are fitted to the real trials.

    Each study keeps its own fit, so one `Simulator` can serve several.

    Args:
        function: Takes the parameters and the constants by name, and returns the metrics by name;
            or a number, if there is one objective. Under `"trace"` it may add a frame or a dict
            with `time` and signals. If it has a parameter `recorded`, that is the trial's trace
            while the trial is fitted, and otherwise None.
        constants: The range that each uncertain constant is known to lie in.
        name: How `trust` and messages call it, and by which a loaded study gets it back.
        calls: The most that one suggestion may make. The default is 2,000.
        executor: Where to call it. The default is this process.

    Examples:
        >>> def model(gain, mass):
        ...     return {"cost": (gain - 2 * mass) ** 2}
        >>> Simulator(model, constants={"mass": (0.6, 1.8)}, name="rigid")
        Simulator(name='rigid', constants=['mass'])
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        constants: Mapping[str, tuple[float, float]] | None = None,
        name: str | None = None,
        calls: int | None = None,
        executor: Executor | None = None,
    ) -> None:
        if not callable(function):
            raise TypeError(
                f"Simulator takes a function, not {type(function).__name__}. For a table, use "
                "Simulation."
            )
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise ValueError(f"A simulator's name must be text that is not blank, got {name!r}.")
        if calls is not None and not (isinstance(calls, Integral) and calls >= _LEAST_CALLS):
            raise ValueError(
                f"`calls` must be a whole number of at least {_LEAST_CALLS}, got {calls!r}. If the "
                "simulator is too slow for that, make a table of it once, with `sweep`."
            )
        Caller(function, executor)  # which checks the executor
        self._function: Callable[..., Any] | None = function
        self._name, self._calls, self._executor = name, int(calls or _USUAL_CALLS), executor
        self._memory = Memory(
            fit=Fit.prior(_checked(function, {} if constants is None else constants))
        )
        self._units: tuple[Fit, ...] = ()
        self._forget_study()

    @classmethod
    def from_fmu(
        cls,
        path: str | os.PathLike[str],
        *,
        metrics: Callable[[pd.DataFrame], Mapping[str, float] | float],
        constants: Mapping[str, tuple[float, float]] | None = None,
        names: Mapping[str, str | None] | None = None,
        fixed: Mapping[str, float | bool | str] | None = None,
        inputs: pd.DataFrame | Mapping[str, Any] | None = None,
        stop_time: float | None = None,
        step_size: float | None = None,
        time_limit: float | None = None,
        workers: int | None = None,
        name: str | None = None,
        calls: int | None = None,
    ) -> Self:
        """Return a simulator that runs an FMU of FMI 2 or 3. It needs the extra `fmu`.

        The FMU runs in other processes, so a hang or a crash costs only that call.

        Args:
            path: The `.fmu` file. It holds native code, which will run.
            metrics: Turns a frame of `time`, the outputs and the inputs into the metrics by name.
            constants: The range that each uncertain parameter of the FMU is known to lie in.
            names: The FMU's name for each parameter, constant or signal that you call otherwise.
                A local variable that is named here is recorded too. None stands for a parameter
                of the study that the FMU lacks.
            fixed: Start values for every run, in place of the FMU's own.
            inputs: A frame or a dict with `time` and the course of the FMU's inputs. While a trial
                is fitted, an input follows the trial's trace, if that has it.
            stop_time: When a run ends, in seconds. The default is the FMU's.
            step_size: The seconds between two samples. The default follows the FMU's.
            time_limit: The seconds after which a call is stopped. The default is ten times the
                slowest call so far, but between 2 and 60.
            workers: The most processes that run it at once. The default is one for each core.
            name: As for `Simulator`. The default is the file's, without `.fmu`.
            calls: The most that one suggestion may make. The default is 2,000.

        Examples:
            >>> Simulator.from_fmu(
            ...     "tank.fmu",
            ...     constants={"lag": (1.0, 8.0)},
            ...     metrics=lambda trace: {"cost": (1 - trace["sensed"]).abs().mean()},
            ... )
            Simulator(name='tank', constants=['lag'])
        """
        bounds = _ranges({} if constants is None else constants)
        experiment = Experiment(
            path,
            metrics=metrics,
            constants=bounds,
            names=names,
            fixed=fixed,
            inputs=inputs,
            stop_time=stop_time,
            step_size=step_size,
            time_limit=time_limit,
            workers=workers,
        )
        name = Path(path).stem if name is None else name
        return cls(experiment, constants=bounds, name=name, calls=calls)

    def _forget_study(self) -> None:
        self._seen: tuple[Scope, Sequence[Run], SimulatorOracle] | None = None
        self._table: Simulation | None = None
        self._callers: dict[str | None, Caller] = {}
        self._news: list[str] = []
        self._told: set[str] = set()

    @property
    def name(self) -> str | None:
        """The name it was given."""
        return self._name

    def has(self, metric: str) -> bool:
        """Whether some call has given this metric."""
        return any(metric in row.metrics for row in self._memory.rows)

    def for_study(self, name: str, namesake: Source | None) -> Source | None:
        """Return a copy with a memory of its own, or with that of a namesake without a function."""
        if namesake is not None and not isinstance(namesake, Simulator):
            return None
        own, bounds = copy(self), self._memory.fit.bounds
        own._forget_study()
        is_alike = namesake is not None and namesake._memory.fit.bounds == bounds
        if namesake and namesake._function is not None:
            if not (is_alike and (self._units or namesake._units)):
                return None
            own._units += namesake._units  # one simulator, known from several units
        own._name, own._memory = name, Memory(fit=Fit.of_units(bounds, own._units))
        if namesake and is_alike and (namesake._function is None or namesake._memory.design):
            own._memory = namesake._memory
        return own

    def for_next_unit(self) -> Self:
        """Return a copy whose studies start from the constants that this one has now."""
        other = copy(self)
        other._units = (self._memory.fit,)
        return other

    def given(self, runs: Sequence[Run], scope: Scope) -> Source:
        """Fit the constants, unless that has been done for these trials or for later ones."""
        digest = _digest(runs, scope)
        memory, caller = self._memory, self._caller(scope)
        is_due = digest != memory.digest and not (scope.is_past and memory.design)
        if caller is None and not memory.design:
            raise ValueError(
                f"Simulator {self._name!r} has not run yet. Give it back by {GIVE_BACK}."
            )
        if not scope.adapts:
            return self._as_table(caller, scope)
        if caller is None and is_due:
            self._news.append(
                f"It was loaded without its function, so it is not fitted to the newer trials. "
                f"Give it back by {GIVE_BACK}."
            )
        elif caller and is_due:
            self._memory = replace(self._updated(caller, runs, scope), digest=digest)
        oracle = SimulatorOracle(self._memory, scope, caller, self._calls, str(self._name))
        self._seen = scope, runs, oracle
        return self

    @classmethod
    def predictors(cls, named: Mapping[str, Self], query: Query) -> Sequence[Predictor]:
        """Return each one's function at its fitted constants."""
        found = []
        for name, simulator in named.items():
            assert simulator._seen is not None
            try:
                found.append(predictor_of(simulator._memory, query, *simulator._seen))
            except ValueError as error:
                raise ValueError(f"Simulator {name!r}: {error}") from error
        return found

    @classmethod
    def remarks(
        cls, named: Mapping[str, Self], objectives: Sequence[Query], others: Sequence[Query]
    ) -> list[str]:
        """Say once what is amiss with each."""
        found = []
        for name, simulator in named.items():
            given = sorted({metric for row in simulator._memory.rows for metric in row.metrics})
            if not any(map(simulator.answers, [*objectives, *others])):
                wanted = [query.label for query in (*objectives, *others)]
                raise ValueError(
                    f"Simulator {name!r} returns {given}, but the study needs one of {wanted}. "
                    "Return them under these names."
                )
            if not any(map(simulator.answers, objectives)):
                simulator._news.append(
                    f"It returns {given}, so it serves only the limits. Return "
                    f"{objectives[0].label!r} too."
                )
            news = dict.fromkeys([*simulator._news, *simulator._memory.fit.remarks])
            found += [f"Simulator {name!r}: {said}" for said in news if said not in simulator._told]
            simulator._told, simulator._news = simulator._told | {*news}, []
        return found

    def _caller(self, scope: Scope) -> Caller | None:
        if clash := sorted({spec.name for spec in scope.inputs} & {*self._memory.fit.bounds}):
            raise ValueError(
                f"Simulator {self._name!r} has {clash} as constants, but the study has them as "
                "parameters. Rename them, or leave them out of `constants`."
            )
        if self._function is None:
            return None
        if scope.objective not in self._callers:  # one that has left a broken executor remembers
            name, objective = str(self._name), scope.objective
            self._callers[objective] = (
                FmuCaller(self._function, name=name, objective=objective)
                if isinstance(self._function, Experiment)
                else Caller(self._function, self._executor, name=name, objective=objective)
            )
        return self._callers[scope.objective]

    def _updated(self, caller: Caller, runs: Sequence[Run], scope: Scope) -> Memory:
        began = caller.count
        is_first, count = not self._memory.design, len(self._memory.fit.bounds)
        checks = count + 1 if is_first and 0 < count < self._calls // 4 else 0
        with self._calling(caller, scope) as spare:
            memory = updated(self._memory, caller, runs, scope, self._calls - checks - spare)
            self._news += fmu_checks.findings(caller, memory, spare)
            if checks:
                self._news += map(on_ignored, ignored_constants(memory, caller))
        if caller.first_error is not None:
            self._news.append(caller.on_failures())
        return replace(memory, spent=caller.count - began)

    @contextmanager
    def _calling(self, caller: Caller, scope: Scope) -> Iterator[int]:
        """Begin a block of calls, and give the number to spare for an FMU's first checks."""
        with closing(caller), caller.progress(self._calls):
            if not isinstance(caller, FmuCaller):
                yield 0
                return
            with fmu_checks.explained(caller, scope):
                is_first = not self._memory.design
                yield fmu_checks.allowance(caller, scope, self._calls) if is_first else 0

    def _as_table(self, caller: Caller | None, scope: Scope) -> Simulation:
        """Return a sweep at the middle of the constants' ranges, for the papers' methods."""
        if caller and not self._memory.design:
            with self._calling(caller, scope) as spare:
                self._memory = swept(self._memory, caller, scope, self._calls - spare)
                for said in fmu_checks.findings(caller, self._memory, spare):
                    # The study sees only the table, so it never asks for our remarks.
                    warnings.warn(f"Simulator {self._name!r}: {said}", stacklevel=2)
        if self._table is None:
            rows = [{**row.setting, **row.metrics} for row in self._memory.design]
            self._table = Simulation(pd.DataFrame(rows), name=self._name)
        return self._table

    def __repr__(self) -> str:
        return f"Simulator(name={self._name!r}, constants={[*self._memory.fit.bounds]})"

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        # Ax copies strategies. The function and the executor are shared, and the memory is not.
        other = copy(self)
        other._forget_study()
        other._memory = replace(self._memory, asked=[*self._memory.asked])
        other._table = self._table
        return other


def _digest(runs: Sequence[Run], scope: Scope) -> str:
    """A store may reorder names and round the last digits, which must not ask for a new fit."""

    def plain(values: Mapping[str, Any]) -> list[str]:
        return [
            f"{n} {v:.8g}" if isinstance(v, float) else f"{n} {v}"
            for n, v in sorted(values.items())
        ]

    seen = [(run.trial, plain(run.setting), plain(run.metrics), run.trace) for run in runs]
    space = sorted(map(repr, scope.inputs))
    return hashlib.sha256(repr((seen, space, scope.drifts)).encode()).hexdigest()


def _ranges(constants: Any) -> dict[str, tuple[float, float]]:
    try:
        bounds = {name: (float(low), float(high)) for name, (low, high) in constants.items()}
    except (AttributeError, TypeError, ValueError) as error:
        raise TypeError(
            f"`constants` gives each name a range, as in {{'mass': (0.6, 1.8)}}, not {constants!r}."
        ) from error
    for name, (low, high) in bounds.items():
        if not (math.isfinite(low) and math.isfinite(high) and low < high):
            raise ValueError(
                f"The constant {name!r} needs a finite range with its lower end first, not "
                f"{(low, high)}. Put a constant that is known into the function."
            )
    return bounds


def _checked(function: Callable[..., Any], constants: Any) -> dict[str, tuple[float, float]]:
    bounds = _ranges(constants)
    try:
        inspect.signature(function).bind_partial(**bounds)
    except TypeError as error:
        raise TypeError(
            f"The simulator's function must take the constants {[*bounds]} by name, but {error}."
        ) from None
    except ValueError:  # compiled functions may have no signature
        pass
    return bounds
