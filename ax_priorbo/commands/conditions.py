"""The values of `suggest --at`, checked without Ax."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ax_priorbo.commands.parameter_entries import ParameterEntry
from ax_priorbo.commands.study_file import StudyFile
from ax_priorbo.commands.toml_text import as_toml, choose


def conditions_of(study: StudyFile, pairs: Sequence[str]) -> dict[str, Any]:
    """Return the values of such texts as `sun=0.7`. Each context parameter must have one."""
    parameters, values = {parameter.name: parameter for parameter in study.parameters}, {}
    for pair in pairs:
        name, sign, value = (part.strip() for part in pair.partition("="))
        if not sign:
            raise ValueError(f"--at takes NAME=VALUE, as in --at sun=0.7, but got {pair!r}.")
        if name not in parameters:
            raise ValueError(f"--at names no parameter {name!r}. {choose(name, [*parameters])}")
        if name in values:
            raise ValueError(f"--at gives {name!r} twice. Keep one.")
        values[name] = _value(parameters[name], value)
    if lacking := [name for name in study.strategy.get("context", ()) if name not in values]:
        wanted = " ".join(f"--at {name}=..." for name in lacking)
        raise ValueError(f"The best setting depends on the context. Add {wanted}")
    return values


def _value(parameter: ParameterEntry, text: str) -> Any:
    number = math.nan
    with suppress(ValueError):
        number = float(text)
    if parameter.bounds is None:
        for value in parameter.values:
            if value == number or text in (str(value), as_toml(value)):
                return value
        allowed = f"one of {as_toml([*parameter.values])}"
    else:
        (low, high), is_whole = parameter.bounds, parameter.kind == "int"
        if low <= number <= high and (number.is_integer() or not is_whole):
            return int(number) if is_whole else number
        kind = "a whole number" if is_whole else "a number, with . as its decimal sign,"
        allowed = f"{kind} from {low} to {high}"
    raise ValueError(f"--at {parameter.name} must be {allowed}, but is {text!r}.")
