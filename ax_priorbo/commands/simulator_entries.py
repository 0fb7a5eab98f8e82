"""The entries under a study file's `simulations` that can be run. Checking them runs nothing."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ax_priorbo.commands.digests import digest
from ax_priorbo.commands.function_file import code_of, function_in
from ax_priorbo.commands.parameter_entries import ParameterEntry
from ax_priorbo.commands.step_entry import StepEntry
from ax_priorbo.commands.toml_text import Kinds, as_toml

LEAST_CALLS = 20  # as in `Simulator`, which needs torch

_FUNCTION: Kinds = {"file": str, "name": str, "constants": dict, "calls": int}
_FMU: Kinds = {
    **_FUNCTION,
    **dict.fromkeys(("names", "fixed", "inputs"), dict),
    **dict.fromkeys(("stop_time", "step_size", "time_limit"), (int, float)),
    "workers": int,
}
_PYTHON = re.compile(r"(.*\.py)(?::(.*))?", re.DOTALL)


@dataclass(frozen=True)
class SimulatorEntry:
    """The arguments of a `Simulator`.

    Attributes:
        load: Returns the function. For a Python file, this runs it.
        digest: Of all that decides what a call returns, and how many are made.
    """

    name: str
    constants: dict[str, tuple[float, float]]
    calls: int | None
    load: Callable[[], Callable[..., Any]]
    digest: str


def simulator_keys(file: str) -> Kinds | None:
    """Return the keys that go with this file; None if it is no simulator."""
    return _FMU if is_fmu(file) else _FUNCTION if _PYTHON.fullmatch(file) else None


def is_fmu(file: str | Path) -> bool:
    """Whether its name says so."""
    return Path(file).suffix.casefold() == ".fmu"


def simulator_entry(
    path: Path,
    options: dict[str, Any],
    parameters: Sequence[ParameterEntry],
    step: StepEntry | None,
) -> SimulatorEntry:
    """Return a checked entry. `options` has only the keys that `simulator_keys` allows."""
    options = dict(options)
    name, calls = options.pop("name", None), options.pop("calls", None)
    constants = {n: _range(n, ends) for n, ends in options.pop("constants", {}).items()}
    if calls is not None and calls < LEAST_CALLS:
        raise ValueError(f"calls must be at least {LEAST_CALLS}, but is {calls}.")
    if both := [p.name for p in parameters if p.name in constants]:
        raise ValueError(f"{both[0]!r} is both a parameter and a constant. Keep it as one.")
    load: Callable[[], Callable[..., Any]]
    if python := _PYTHON.fullmatch(path.name):
        path, function = path.with_name(python[1]), python[2]
        if not function:
            raise ValueError(f'Name the function too, as in "{path.name}:simulate".')
        content = digest(function, *code_of(path, function))
        load = partial(function_in, path, function, step)
    else:
        experiment = _experiment(path, constants, options, parameters, step)
        content, load = digest(path.read_bytes()), lambda: experiment
    options.pop("workers", None)
    whole = digest(content, constants, calls, sorted(options.items()), step)
    return SimulatorEntry(path.stem if name is None else name, constants, calls, load, whole)


def _range(name: str, ends: Any) -> tuple[float, float]:
    match ends:
        case [int(low) | float(low), int(high) | float(high)] if -math.inf < low < high < math.inf:
            return float(low), float(high)
    raise ValueError(
        f"The constant {name!r} needs the range that it lies in, such as [0.5, 4], but is "
        f"{as_toml(ends)}."
    )


def _experiment(
    path: Path,
    constants: dict[str, tuple[float, float]],
    options: dict[str, Any],
    parameters: Sequence[ParameterEntry],
    step: StepEntry | None,
) -> Callable[..., Any]:
    from ax_priorbo.fmu.experiment import Experiment  # only an FMU's study waits for this
    from ax_priorbo.fmu.names import near

    if step is None:
        raise ValueError(
            "An FMU gives signals, and the study needs metrics. Add a line such as "
            'step_metrics = { signal = "speed", reference = 1 }.'
        )
    names = options.get("names", {})
    if not all(isinstance(own, str) for own in names.values()):
        raise ValueError('names must have the FMU\'s names in quotes, as in { kp = "pid.k" }.')
    options = options | {"names": {name: own or None for name, own in names.items()}}
    try:
        experiment = Experiment(path, metrics=step, constants=constants, **options)
    except (ImportError, OSError, TypeError) as error:
        raise ValueError(str(error)) from error
    for end in (0, -1):
        setting = {p.name: (p.bounds or p.values)[end] for p in parameters}
        experiment.arguments(setting | {name: ends[end] for name, ends in constants.items()})
    for signal in (step.signal, step.reference):
        if isinstance(signal, str) and signal not in experiment.signals:
            raise ValueError(
                f"The FMU has no signal {signal!r} for step_metrics. "
                f"{near(signal, experiment.signals)} Use one of them, or give the FMU's name in "
                f"names={{{signal!r}: ...}}."
            )
    return experiment
