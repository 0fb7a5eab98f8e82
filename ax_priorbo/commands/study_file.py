"""Read a study's TOML file and the files that it names; docs/command-line.md has its keys.

Nothing here imports Ax or torch, so that a mistake is reported at once.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ax_priorbo.commands import expressions
from ax_priorbo.commands.parameter_entries import ParameterEntry, parameter_entry
from ax_priorbo.commands.results_sheet import sheet_columns
from ax_priorbo.commands.strategy_keys import STRATEGY_KEYS, check_strategy
from ax_priorbo.commands.toml_text import BACKSLASH_HINT, Kinds, as_toml, check_keys, read_toml
from ax_priorbo.engine.errors import EngineError
from ax_priorbo.simulations.simulation import Simulation

_STUDY: Kinds = {
    **dict.fromkeys(("name", "objective"), str),
    **dict.fromkeys(("outcome_constraints", "parameter_constraints", "simulations"), list),
    **dict.fromkeys(("results", "candidates"), (str, dict)),
    "parameters": dict,
    **STRATEGY_KEYS,
}
_FILE: Kinds = {**dict.fromkeys(("file", "sheet", "encoding", "decimal"), str), "columns": dict}
_SIMULATION: Kinds = {**_FILE, "name": str, "split": str}


@dataclass(frozen=True, kw_only=True)
class StudyFile:
    """What the file describes.

    Attributes:
        objective: As it is written; `objectives` has the weighted metrics of each.
        strategy: The arguments of `prior_strategy` other than the simulations.
        results: The sheet's `path`, and the options for reading it.
    """

    path: Path
    name: str
    parameters: list[ParameterEntry]
    parameter_constraints: list[str]
    objective: str
    objectives: list[expressions.Weights]
    limits: list[expressions.Constraint]
    simulations: list[Simulation]
    strategy: dict[str, Any]
    results: dict[str, Any]

    @property
    def quantities(self) -> list[expressions.Weights]:
        """The objectives, and then what is limited."""
        return [*self.objectives, *(limit.weights for limit in self.limits)]

    @property
    def metrics(self) -> list[str]:
        """The names of all that a run must report."""
        return list(dict.fromkeys(name for weights in self.quantities for name, _ in weights))

    @property
    def names(self) -> list[str]:
        """Those of the parameters, and then of the metrics."""
        return list(dict.fromkeys([*(p.name for p in self.parameters), *self.metrics]))


def read_study(path: Path) -> StudyFile:
    """Return what the file describes. Its paths are relative to its own folder."""
    study = _checked_keys(path)
    parameters = [
        parameter_entry(name, entry, f"{path}, parameter {name!r}")
        for name, entry in study["parameters"].items()
    ]
    strategy = {"seed": 0} | {key: study[key] for key in STRATEGY_KEYS if key in study}
    with _located(path):
        check_strategy(strategy, has_limits=bool(study.get("outcome_constraints")))
    results = _file(study["results"], _FILE, path, "results")
    simulations = [*_simulations(study.get("simulations", []), path)]
    if "candidates" in study:
        listed = _file(study["candidates"], _FILE, path, "candidates")
        strategy["candidates"] = Simulation.from_file(**listed).table
    columns = [name for simulation in simulations for name in simulation._table]
    with suppress(OSError, ValueError):  # which reading its rows will explain
        columns += sheet_columns(**results)
    with _located(path):
        return StudyFile(
            path=path,
            name=study.get("name") or path.stem,
            parameters=parameters,
            parameter_constraints=study.get("parameter_constraints", []),
            objective=study["objective"],
            objectives=expressions.objectives(study["objective"], columns),
            limits=[
                expressions.constraint(c, columns) for c in study.get("outcome_constraints", [])
            ],
            simulations=simulations,
            strategy=strategy,
            results=results,
        )


@contextmanager
def _located(path: Path) -> Iterator[None]:
    try:
        yield
    except (EngineError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from error


def _checked_keys(path: Path) -> dict[str, Any]:
    study = read_toml(path)
    entries = study.get("parameters")
    for key, entry in entries.items() if isinstance(entries, dict) else ():
        if key in _STUDY and not isinstance(entry, dict):
            raise ValueError(
                f"{path}, parameter {key!r} must be a table, such as {{ bounds = [0, 3] }}. If it "
                f"is the study's {key}, move its line above [parameters]."
            )
    check_keys(study, _STUDY, str(path), required=("objective", "results", "parameters"))
    if not study["parameters"]:
        raise ValueError(
            f"{path} has no parameters. Add one, such as gain = {{ bounds = [0, 3] }}."
        )
    for key in ("outcome_constraints", "parameter_constraints"):
        if not all(isinstance(text, str) for text in study.get(key, [])):
            raise ValueError(
                f'{path}: {key} must list text in quotes, such as ["a <= 3"], but is '
                f"{as_toml(study[key])}."
            )
    return study


def _simulations(entries: list[Any], study: Path) -> Iterator[Simulation]:
    for place, entry in enumerate(entries, start=1):
        options = _file(entry, _SIMULATION, study, f"simulation {place}")
        column = options.pop("split", None)
        simulation = Simulation.from_file(**options)
        yield from [simulation] if column is None else simulation.split(column)


def _file(entry: Any, kinds: Kinds, study: Path, what: str) -> dict[str, Any]:
    options: Any = {"file": entry} if isinstance(entry, str) else entry
    where = f"{study}, {what}"
    check_keys(options, kinds, where, required=("file",))
    if not all(isinstance(name, str) for name in options.get("columns", {}).values()):
        raise ValueError(
            f'{where}: columns must have names in quotes, as in {{ "P.1" = "power" }}.'
        )
    name = options.pop("file")
    path = study.parent / name
    # TOML reads the \n of "runs\new.csv" as a line break.
    if re.search(r"[\x00-\x1f]", name) or (
        "\\" in name and "\\" in path.name and not path.exists()
    ):
        raise ValueError(f"{where}: there is no file {as_toml(name)}. {BACKSLASH_HINT}")
    return {"path": path, **options}
