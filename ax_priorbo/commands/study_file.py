"""Read a study's TOML file; docs/command-line.md has its keys."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ax import ChoiceParameterConfig, Client, RangeParameterConfig
from ax.exceptions.core import AxError

from ax_priorbo.simulations.reading.decoding import decode
from ax_priorbo.simulations.simulation import Simulation
from ax_priorbo.strategy.building import prior_strategy

_Kinds = Mapping[str, type | tuple[type, ...]]

_STRATEGY: _Kinds = {
    **dict.fromkeys(("method", "replication"), str),
    **dict.fromkeys(("initial_trials", "budget", "seed"), int),
    **dict.fromkeys(("confidence", "tolerance", "safety"), (int, float)),
}
_STUDY: _Kinds = {
    **dict.fromkeys(("name", "objective"), str),
    **dict.fromkeys(("outcome_constraints", "parameter_constraints", "simulations"), list),
    **dict.fromkeys(("results", "candidates"), (str, dict)),
    "parameters": dict,
    **_STRATEGY,
}
_FILE: _Kinds = {**dict.fromkeys(("file", "sheet", "encoding", "decimal"), str), "columns": dict}
_RANGE: _Kinds = {"bounds": list, "type": str, "scaling": str, "step": (int, float)}
_CHOICE: _Kinds = {"values": list, "ordered": bool}
_WORDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    list: "a list in [ ]",
    dict: "a table in { }",
    bool: "true or false",
}


@dataclass(frozen=True)
class StudyFile:
    """A client without trials, its simulations, and the arguments for reading its results."""

    client: Client
    simulations: list[Simulation]
    results: dict[str, Any]


def read_study(path: Path) -> StudyFile:
    """Return what the file describes. Its paths are relative to its own folder."""
    try:
        study = tomllib.loads(decode(path, None)[0])
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}. Mend that line.") from error
    _check(study, _STUDY, str(path), required=("objective", "results", "parameters"))
    client = Client()
    parameters = [
        _parameter(k, v, f"{path}, parameter {k!r}") for k, v in study["parameters"].items()
    ]
    if not parameters:
        raise ValueError(
            f"{path} has no parameters. Add one, such as gain = {{ bounds = [0, 3] }}."
        )
    try:
        client.configure_experiment(
            parameters, study.get("parameter_constraints"), study.get("name", path.stem)
        )
        client.configure_optimization(study["objective"], study.get("outcome_constraints"))
    except (
        AxError,
        AttributeError,
        SyntaxError,
        TypeError,
        ValueError,
    ) as error:  # Ax's and SymPy's
        raise ValueError(
            f"{path}: check the parameters, objective and constraints. {error}"
        ) from error
    for name, entry in study["parameters"].items():
        if "step" in entry:  # float error can give Ax's grid one more level, beyond its bounds
            grid: Any = client._experiment.search_space[name]
            grid.set_values([v for v in grid.values if v < entry["bounds"][1] + entry["step"] / 2])
    simulations = []
    for place, entry in enumerate(study.get("simulations", ()), start=1):
        options = _file(entry, {**_FILE, "name": str, "split": str}, path, f"simulation {place}")
        column = options.pop("split", None)
        simulation = Simulation.from_file(**options)
        simulations += [simulation] if column is None else simulation.split(column)
    options = {"seed": 0} | {key: study[key] for key in _STRATEGY if key in study}
    if "candidates" in study:
        listed = _file(study["candidates"], _FILE, path, "candidates")
        options["candidates"] = Simulation.from_file(**listed).table
    client.set_generation_strategy(prior_strategy(simulations, **options))
    return StudyFile(client, simulations, _file(study["results"], _FILE, path, "results"))


def _check(entry: object, kinds: _Kinds, where: str, required: tuple[str, ...]) -> None:
    if not isinstance(entry, dict):
        raise ValueError(f"{where} must be a table, such as {{ {required[0]} = ... }}.")
    for key, value in entry.items():
        if key not in kinds:
            raise ValueError(f"{where} has the unknown key {key!r}. Choose among {list(kinds)}.")
        if not isinstance(value, kind := kinds[key]):
            wanted = " or ".join(_WORDS[k] for k in (kind if isinstance(kind, tuple) else (kind,)))
            raise ValueError(f"{where}: {key} must be {wanted}, but is {value!r}.")
    for key in required:
        if key not in entry:
            raise ValueError(
                f"{where} lacks the key {key!r}. Add it, above any [section] it is not part of."
            )


def _file(entry: Any, kinds: _Kinds, study: Path, what: str) -> dict[str, Any]:
    options = {"file": entry} if isinstance(entry, str) else entry
    _check(options, kinds, f"{study}, {what}", required=("file",))
    return {"path": study.parent / options.pop("file"), **options}


def _parameter(name: str, entry: Any, where: str) -> RangeParameterConfig | ChoiceParameterConfig:
    if isinstance(entry, dict) and "values" in entry:
        _check(entry, _CHOICE, where, required=("values",))
        kinds = {type(value).__name__ for value in entry["values"]}
        kind: Any = "float" if kinds == {"int", "float"} else "".join(kinds)
        if kind not in ("float", "int", "str", "bool"):
            raise ValueError(f"{where}: values must be all numbers, all text, or true and false.")
        return ChoiceParameterConfig(
            name, entry["values"], kind, entry.get("ordered", kind != "str")
        )
    _check(entry, _RANGE, where, required=("bounds",))
    bounds, kind = entry["bounds"], entry.get("type", "float")
    if len(bounds) != 2 or not all(isinstance(bound, int | float) for bound in bounds):
        raise ValueError(f"{where}: bounds must be two numbers, such as [0, 3], but is {bounds}.")
    for key, values in (("type", ("float", "int")), ("scaling", ("linear", "log"))):
        if entry.get(key, values[0]) not in values:
            raise ValueError(
                f"{where}: {key} must be one of {list(values)}, but is {entry[key]!r}."
            )
    return RangeParameterConfig(name, tuple(bounds), kind, entry.get("step"), entry.get("scaling"))
