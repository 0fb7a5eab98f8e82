"""The entries under a study file's `[parameters]`."""

import math
from dataclasses import dataclass
from typing import Any

from ax_priorbo.commands.toml_text import Kinds, as_toml, check_keys
from ax_priorbo.sources.query import Input

_RANGE: Kinds = {"bounds": list, "type": str, "scaling": str, "step": (int, float)}
_CHOICE: Kinds = {"values": list, "ordered": bool}
_MOST_STEPS = 1000  # Ax's limit for the values of a choice


@dataclass(frozen=True)
class ParameterEntry:
    """A range if it has `bounds`, and else a choice. `kind` is Ax's `parameter_type`."""

    name: str
    kind: Any
    bounds: tuple[float, float] | None = None
    scaling: Any = None
    step: float | None = None
    values: tuple[Any, ...] = ()
    ordered: bool = True

    @property
    def is_fixed(self) -> bool:
        """Whether it has only one value."""
        return len(self.values) == 1

    @property
    def input(self) -> Input:
        """Enough to check a column's cells."""
        is_number = self.kind in ("float", "int") and self.ordered
        return Input(self.name, categories=() if is_number else tuple(map(str, self.values)))


def parameter_entry(name: str, entry: Any, where: str) -> ParameterEntry:
    """Return a checked entry. `where` begins the message of an error."""
    if isinstance(entry, dict) and "values" in entry:
        check_keys(entry, _CHOICE, where, required=("values",))
        return _choice(name, entry, where)
    check_keys(entry, _RANGE, where, required=("bounds",))
    bounds, kind, step = entry["bounds"], entry.get("type", "float"), entry.get("step")
    if len(bounds) != 2 or not all(isinstance(b, int | float) and math.isfinite(b) for b in bounds):
        raise ValueError(
            f"{where}: bounds must be two numbers, such as [0.5, 3], but is {as_toml(bounds)}."
        )
    for key, values in (("type", ["float", "int"]), ("scaling", ["linear", "log"])):
        if entry.get(key, values[0]) not in values:
            raise ValueError(f"{where}: {key} must be one of {values}, but is {entry[key]!r}.")
    parameter = ParameterEntry(name, kind, tuple(bounds), entry.get("scaling"), step)
    if problem := _problem(parameter, *bounds):
        raise ValueError(f"{where}: {problem}")
    return parameter


def _choice(name: str, entry: dict[str, Any], where: str) -> ParameterEntry:
    values = entry["values"]
    kinds = {type(value).__name__ for value in values}
    kind = "float" if kinds == {"int", "float"} else "".join(kinds)
    if kind not in ("float", "int", "str", "bool"):
        raise ValueError(f"{where}: values must be all numbers, all text, or true and false.")
    values = tuple(map(float, values) if kind == "float" else values)
    return ParameterEntry(name, kind, values=values, ordered=entry.get("ordered", kind != "str"))


def _problem(parameter: ParameterEntry, low: float, high: float) -> str | None:
    is_log, step = parameter.scaling == "log", parameter.step
    if low >= high:
        return f"bounds must rise, but is [{low}, {high}]. For one value, write values = [{low}]."
    if is_log and low <= 0:
        return 'scaling = "log" needs bounds above 0. Raise the lower one, or leave scaling out.'
    if step is None:
        is_cut = parameter.kind == "int" and (low % 1 or high % 1)
        return 'type = "int" needs whole numbers as bounds.' if is_cut else None
    if is_log:
        return 'a step needs a linear scale. Leave out step or scaling = "log".'
    count = (high - low) / step if 0 < step < math.inf else math.nan
    if not 0.5 < count < _MOST_STEPS or not math.isclose(count, round(count), abs_tol=1e-4):
        return (
            f"step must divide the range from {low} to {high} into fewer than {_MOST_STEPS} equal "
            f"parts, but is {step}."
        )
    return None
