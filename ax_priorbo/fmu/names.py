"""Find an FMU's variables by the study's names, and put values in the form that they take."""

import difflib
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ax_priorbo.fmu.description import Description, Value, Variable

_NUMBERS = ("real", "integer", "boolean", "enumeration")


class Names:
    """An FMU's variables under the study's names.

    Args:
        description: The FMU's.
        mapping: The FMU's name for each of the study's that differs; None for a parameter that the
            FMU lacks.
    """

    def __init__(self, description: Description, mapping: Mapping[str, str | None]) -> None:
        self._variables, self.mapping = description.variables, dict(mapping)
        for name, own in self.mapping.items():
            if own is not None and own not in self._variables:
                raise ValueError(
                    f"`names` takes {name!r} to {own!r}, which the FMU does not have. "
                    f"{near(str(own), self._variables)} Write the study's name first, and the "
                    "FMU's second."
                )

    def settable(self, name: str, role: str) -> Variable:
        """Return the variable that a parameter, a constant, an input or a fixed value sets."""
        variable = self._variables.get(self.mapping.get(name, name) or "")
        if variable is None:
            choices = [own for own, other in self._variables.items() if other.is_settable]
            leave = f", or leave it out with names={{{name!r}: None}}" * (role == "parameter")
            raise ValueError(
                f"The FMU has no variable for the {role} {name!r}. {near(name, choices)} "
                f"Give the FMU's name in names={{{name!r}: ...}}{leave}."
            )
        if variable.kind == "other":
            raise ValueError(_not_scalar(variable))
        if not variable.is_settable:
            raise ValueError(
                f"The {role} {name!r} cannot be set: the FMU computes {variable.name!r} "
                f"({variable.causality}), or fixed it at export. Set what it is computed from, or "
                "export it as a tunable parameter."
            )
        return variable

    def start_values(self, values: Mapping[str, Any], role: str) -> dict[str, Value]:
        """Return these values under the FMU's names, each in its variable's type."""
        found: dict[str, Value] = {}
        for name, value in values.items():
            if role == "parameter" and self.mapping.get(name, name) is None:
                continue
            variable = self.settable(name, role)
            found = merged(found, {variable.name: converted(value, variable)})
        return found

    def signals(self, taken: Iterable[str]) -> dict[str, Variable]:
        """Return the outputs, the inputs and the other mapped signals, by the study's names.

        A name that is `taken` stands for a start value, and not for the signal that begins there.
        """
        taken = {*taken}
        found = {
            name: self._variables[own]
            for name, own in self.mapping.items()
            if own is not None
            and name not in taken
            and not self._variables[own].causality.lower().endswith("parameter")
        }
        for variable in found.values():
            if variable.kind not in _NUMBERS:
                raise ValueError(_not_scalar(variable))
        renamed = {variable.name for variable in found.values()}
        usual = {
            own: variable
            for own, variable in self._variables.items()
            if variable.causality in ("input", "output")
            and variable.kind in _NUMBERS
            and own not in renamed
        }
        return {name: v for name, v in (usual | found).items() if "time" not in (name, v.name)}


def merged(one: Mapping[str, Value], other: Mapping[str, Value]) -> dict[str, Value]:
    """Return both sets of start values, which must not overlap."""
    if twice := sorted({*one} & {*other}):
        raise ValueError(
            f"The FMU's {twice[0]!r} is set twice. Make it only one of a parameter of the study, "
            "a constant, a fixed value and an input, under one name."
        )
    return {**one, **other}


def converted(value: Any, variable: Variable) -> Value:
    """Return the value in the variable's type. FMPy would take 2.7 for 2, and "no" for true."""
    value = value.item() if isinstance(value, np.generic) else value
    if variable.kind == "string" and isinstance(value, str):
        return value
    if isinstance(value, str):
        value = variable.items.get(value, value)
    number = float(value) if isinstance(value, Real) else math.nan
    fits, wanted = {
        "real": (math.isfinite(number), "a number"),
        "integer": (number.is_integer(), "a whole number"),
        "boolean": (number in (0, 1), "True or False"),
        "enumeration": (number in variable.items.values(), f"one of {dict(variable.items)}"),
        "string": (False, "text"),
    }[variable.kind]
    if not fits:
        raise ValueError(f"The FMU's {variable.name!r} takes {wanted}, not {value!r}.")
    low = -math.inf if variable.min is None else variable.min
    high = math.inf if variable.max is None else variable.max
    if not low <= number <= high:
        raise ValueError(
            f"The FMU's {variable.name!r} must lie between {low:g} and {high:g}, but is given "
            f"{value!r}. Keep within that range, in the FMU's unit ({variable.unit or 'none'})."
        )
    return {"real": float, "boolean": bool}.get(variable.kind, int)(value)


def near(wrong: str, choices: Iterable[str]) -> str:
    """Return a sentence with the likeliest names. `kp` is near `controller.Kp`."""

    def likeness(choice: str) -> float:
        forms = choice.casefold(), choice.casefold().rpartition(".")[2]
        return max(difflib.SequenceMatcher(None, wrong.casefold(), f).ratio() for f in forms)

    scores = {choice: likeness(choice) for choice in choices}
    close = sorted((c for c in scores if scores[c] >= 0.6), key=lambda c: -scores[c])
    if close:
        return f"The nearest names are {close[:5]}."
    return f"It has {[*scores][:12]}" + f" and {len(scores) - 12:,} more" * (len(scores) > 12) + "."


def _not_scalar(variable: Variable) -> str:
    return (
        f"The FMU's {variable.name!r} is not a single number. Export each number that the study "
        "needs as a variable of its own."
    )
