"""Read a study's TOML file and the files that it names; docs/command-line.md has its keys.

Nothing here imports Ax or torch, so that a mistake is reported at once.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ax_priorbo.commands import expressions
from ax_priorbo.commands.baseline import baseline_of
from ax_priorbo.commands.digests import digest
from ax_priorbo.commands.parameter_entries import ParameterEntry, parameter_entry
from ax_priorbo.commands.results_sheet import TRACE, Entry, sheet_columns
from ax_priorbo.commands.simulator_entries import SimulatorEntry, simulator_entry, simulator_keys
from ax_priorbo.commands.step_entry import StepEntry, step_entry
from ax_priorbo.commands.strategy_keys import STRATEGY_KEYS, check_strategy
from ax_priorbo.commands.toml_text import BACKSLASH_HINT, Kinds, as_toml, check_keys, read_toml
from ax_priorbo.engine.errors import EngineError
from ax_priorbo.engine.record.formulas import Formula, formulas_of
from ax_priorbo.sources.table.simulation import Simulation

_STUDY: Kinds = {
    **dict.fromkeys(("name", "objective"), str),
    **dict.fromkeys(("outcome_constraints", "parameter_constraints", "simulations"), list),
    **dict.fromkeys(("results", "candidates"), (str, dict)),
    **dict.fromkeys(("parameters", "baseline", "step_metrics", "traces"), dict),
    **STRATEGY_KEYS,
}
_FORM: Kinds = {**dict.fromkeys(("sheet", "encoding", "decimal"), str), "columns": dict}
_FILE: Kinds = {"file": str, **_FORM}
_SIMULATION: Kinds = {**_FILE, "name": str, "split": str, "study": str}
_EARLIER: Kinds = {"study": str, "name": str}
_TRACES: Kinds = {"time": str, "rate": (int, float), **_FORM}


@dataclass(frozen=True)
class EarlierEntry:
    """The study of another unit: a study file, or else one that `save` wrote.

    Attributes:
        runs: The rows of its sheet, once `checked_study` has read them.
    """

    name: str
    path: Path
    study: "StudyFile | None"
    runs: list[Entry] = field(default_factory=list)

    @cached_property
    def digest(self) -> str:
        """Of all that it has learnt from."""
        return digest(*([self.study.digest, self.runs] if self.study else [self.path.read_bytes()]))


@dataclass(frozen=True, kw_only=True)
class StudyFile:
    """What the file describes.

    Attributes:
        objective: As it is written; `objectives` has the weighted metrics of each.
        strategy: The arguments of `prior_strategy` other than the simulations.
        results: The sheet's `path`, and the options for reading it.
        simulations: The tables among them.
        traces: The options for reading the recordings. None if the study has no use for any, so
            that a column `trace` stays the user's own.
        text: The file's keys and values.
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
    text: str
    simulators: list[SimulatorEntry] = field(default_factory=list)
    earlier: list[EarlierEntry] = field(default_factory=list)
    step: StepEntry | None = None
    traces: dict[str, Any] | None = None
    baseline: dict[str, Any] | None = None

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """By name, in terms of what is measured."""
        return formulas_of(self.strategy.get("formulas", {}), {})

    @property
    def stated(self) -> list[expressions.Weights]:
        """The objectives, and then what is limited."""
        return [*self.objectives, *(limit.weights for limit in self.limits)]

    @property
    def quantities(self) -> list[expressions.Weights]:
        """What a table may serve: the same, and by itself each input of one with a formula."""
        composed = [w for w in self.stated if any(name in self.formulas for name, _ in w)]
        return [*self.stated, *([(name, 1.0)] for name in self.measured(composed))]

    @property
    def metrics(self) -> list[str]:
        """The names of all that a run must report."""
        return self.measured(self.stated)

    def measured(self, sums: list[expressions.Weights]) -> list[str]:
        """Return the metrics that these follow from."""
        return [*dict.fromkeys(n for weights in sums for m, _ in weights for n in self._slopes(m))]

    @property
    def bad_sides(self) -> dict[str, str]:
        """`>` for each metric of which more is worse, and `<` if less is. Neither, if both are."""
        costs = [(name, -weight) for weights in self.objectives for name, weight in weights]
        costs += [(n, w if c.is_upper else -w) for c in self.limits for n, w in c.weights]
        costs = [(n, cost * slope) for m, cost in costs for n, slope in self._slopes(m).items()]
        sides = {(name, ">") for name, cost in costs if cost >= 0}
        sides |= {(name, "<") for name, cost in costs if cost <= 0}
        return {name: side for name, side in sides if not {(name, ">"), (name, "<")} <= sides}

    def _slopes(self, name: str) -> dict[str, float]:
        """Return how a metric moves with each of its inputs: 1, -1, or 0 for either way."""
        if (formula := self.formulas.get(name)) is None:
            return {name: 1.0}
        return {own: formula.direction(own) for own, _ in formula.inputs}

    @property
    def digest(self) -> str:
        """Of the file and of all that it names, other than its sheet."""
        tables = [*(s._table for s in self.simulations), self.strategy.get("candidates")]
        others = [s.digest for s in self.simulators], [entry.digest for entry in self.earlier]
        return digest(self.text, others, *tables)

    @property
    def header(self) -> list[str]:
        """The columns of a new sheet."""
        return self.names + [TRACE] * (self.traces is not None)

    @property
    def names(self) -> list[str]:
        """Those of the parameters, and then of the metrics."""
        return list(dict.fromkeys([*(p.name for p in self.parameters), *self.metrics]))


def read_study(path: Path, later: tuple[Path, ...] = ()) -> StudyFile:
    """Return what the file describes. Its paths are relative to its own folder.

    `later` has the study files that have led to this one, each as an earlier study of the last.
    """
    if any(path.resolve() == other.resolve() for other in later):
        raise ValueError(
            f"The earlier studies go round in a circle: {' -> '.join(map(str, (*later, path)))}. "
            "Remove one of them from `simulations`."
        )
    study = _checked_keys(path)
    text = repr(study)
    parameters = [
        parameter_entry(name, entry, f"{path}, parameter {name!r}")
        for name, entry in study["parameters"].items()
    ]
    strategy: dict[str, Any] = {"seed": 0}
    strategy |= {key: study[key] for key in STRATEGY_KEYS if key in study}
    with _located(path):
        check_strategy(strategy, has_limits=bool(study.get("outcome_constraints")))
    results = _file(study["results"], _FILE, path, "results")
    simulations, runnable, earlier = _sources(study.get("simulations", []), path, later)
    if "candidates" in study:
        listed = _file(study["candidates"], _FILE, path, "candidates")
        strategy["candidates"] = Simulation.from_file(**listed).table
    columns = [name for simulation in simulations for name in simulation._table]
    columns += strategy.get("formulas", ())
    with suppress(OSError, ValueError):  # which reading its rows will explain
        columns += sheet_columns(**results)
    with _located(path):
        read = StudyFile(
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
            text=text,
            earlier=earlier,
        )
        if "baseline" in study:
            context = strategy.get("context", ())
            read = replace(read, baseline=baseline_of(study["baseline"], parameters, context))
    if "step_metrics" in study:
        step = step_entry(study["step_metrics"], read.metrics, f"{path}, step_metrics")
        read = replace(read, step=step)
    if runnable or earlier or read.step or "traces" in study:
        _check_options(study.get("traces", {}), _TRACES, f"{path}, traces", required=())
        read = replace(read, traces=study.get("traces", {}))
    simulators = []
    for where, options in runnable.items():
        with _located(where):
            simulators.append(simulator_entry(options.pop("path"), options, parameters, read.step))
    return replace(read, simulators=simulators)


@contextmanager
def _located(path: Path | str) -> Iterator[None]:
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


def _sources(
    entries: list[Any], study: Path, later: tuple[Path, ...]
) -> tuple[list[Simulation], dict[str, dict[str, Any]], list[EarlierEntry]]:
    """Return the tables, each simulator's options by its place, and the earlier studies."""
    tables, runnable, earlier = [], {}, []
    for place, entry in enumerate(entries, start=1):
        what = f"simulation {place}"
        file = str(entry.get("file") if isinstance(entry, dict) else entry)
        if isinstance(entry, dict) and "study" in entry:
            name = entry.get("name", re.sub(r"\.\w+$", "", str(entry["study"])))
            path = _file(entry, _EARLIER, study, what, key="study")["path"]
            path.stat()  # so that a missing file is reported at once
            is_saved = path.suffix.casefold() != ".toml"
            other = None if is_saved else read_study(path, (*later, study))
            earlier.append(EarlierEntry(name, path, other))
        elif kinds := simulator_keys(file):
            runnable[f"{study}, {what}"] = _file(entry, kinds, study, what)
        elif file.casefold().endswith(".toml"):
            raise ValueError(f"{study}, {what} is a study. Write {as_toml({'study': file})}.")
        else:
            options = _file(entry, _SIMULATION, study, what)
            column = options.pop("split", None)
            simulation = Simulation.from_file(**options)
            tables += [simulation] if column is None else simulation.split(column)
    return tables, runnable, earlier


def _check_options(options: Any, kinds: Kinds, where: str, required: tuple[str, ...]) -> None:
    check_keys(options, kinds, where, required)
    if not all(isinstance(name, str) for name in options.get("columns", {}).values()):
        raise ValueError(
            f'{where}: columns must have names in quotes, as in {{ "P.1" = "power" }}.'
        )


def _file(entry: Any, kinds: Kinds, study: Path, what: str, key: str = "file") -> dict[str, Any]:
    options: Any = {key: entry} if isinstance(entry, str) else entry
    where = f"{study}, {what}"
    _check_options(options, kinds, where, required=(key,))
    name = options.pop(key)
    path = study.parent / name
    # TOML reads the \n of "runs\new.csv" as a line break.
    if re.search(r"[\x00-\x1f]", name) or (
        "\\" in name and "\\" in path.name and not path.exists()
    ):
        raise ValueError(f"{where}: there is no file {as_toml(name)}. {BACKSLASH_HINT}")
    return {"path": path, **options}
