"""What an FMU says of itself. None of its code is run."""

import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

Value = float | int | bool | str
Kind = Literal["real", "integer", "boolean", "enumeration", "string", "other"]

_KINDS: dict[str, Kind] = {
    "Real": "real",
    "Float": "real",
    "Integer": "integer",
    "Int": "integer",
    "UInt": "integer",
    "Boolean": "boolean",
    "Enumeration": "enumeration",
    "String": "string",
}


@dataclass(frozen=True)
class Variable:
    """One of an FMU's variables.

    Attributes:
        kind: "other" for FMI 3's arrays, clocks and binary data.
        causality: As in the standard: "parameter", "input", "output", "local" and so on.
        is_settable: Whether a run may begin with another value than `start`.
        items: An enumeration's numbers, by name.
    """

    name: str
    kind: Kind
    causality: str
    is_settable: bool
    start: Value | None
    min: float | None
    max: float | None
    unit: str | None
    items: Mapping[str, int]


@dataclass(frozen=True)
class Description:
    """An FMU's variables by name, and its default experiment in seconds.

    Attributes:
        version: That of the FMI standard.
        interface: "CoSimulation" if it has a solver of its own, and else "ModelExchange".
        platforms: Those that it has binaries for, and `runs_here` whether this is one.
    """

    version: str
    interface: str
    platforms: tuple[str, ...]
    runs_here: bool
    variables: Mapping[str, Variable]
    start_time: float
    stop_time: float | None
    step_size: float | None

    @property
    def parameters(self) -> list[Variable]:
        """The parameters that can be set."""
        return [variable for variable in self._with("parameter") if variable.is_settable]

    @property
    def inputs(self) -> list[Variable]:
        """The inputs."""
        return self._with("input")

    @property
    def outputs(self) -> list[Variable]:
        """The outputs."""
        return self._with("output")

    def _with(self, causality: str) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.causality == causality]


def describe(path: str | os.PathLike[str]) -> Description:
    """Read an FMU's model description. A `ValueError` says why the file is of no use."""
    try:
        import fmpy
    except ImportError as error:
        raise ImportError(
            'An FMU needs FMPy. In the folder of ax_priorbo, run: pip install ".[fmu]"'
        ) from error

    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}. Give the path of an .fmu file.")
    try:
        # Many exporters break the schema in ways that do no harm.
        model = fmpy.read_model_description(str(path), validate=False)
        variables = {variable.name: _variable(variable) for variable in model.modelVariables}
        start, stop, step = (
            _number(getattr(model.defaultExperiment, name, None))
            for name in ("startTime", "stopTime", "stepSize")
        )
        with zipfile.ZipFile(path) as archive:
            parts = [name.split("/") for name in archive.namelist()]
    except Exception as error:  # the archive, the XML and FMPy each have their own
        raise ValueError(
            f"{path.name} cannot be read as an FMU ({error}). Export it again, as FMI 2 or 3."
        ) from error
    if model.fmiVersion == "1.0" or not (model.coSimulation or model.modelExchange):
        what = "follows FMI 1" if model.fmiVersion == "1.0" else "is only for scheduled execution"
        raise ValueError(f"{path.name} {what}. Export it for co-simulation, as FMI 2 or 3.")
    platforms = sorted({p[1] for p in parts if len(p) > 2 and p[0] == "binaries" and p[-1]})
    here = fmpy.platform if model.fmiVersion == "2.0" else fmpy.platform_tuple
    return Description(
        version=model.fmiVersion,
        interface="CoSimulation" if model.coSimulation else "ModelExchange",
        platforms=tuple(platforms),
        runs_here=here in platforms,
        variables=variables,
        start_time=start or 0.0,
        stop_time=stop,
        step_size=_number(getattr(model.coSimulation, "fixedInternalStepSize", None)) or step,
    )


def _variable(given: Any) -> Variable:
    def stated(attribute: str) -> Any:
        own = getattr(given, attribute)
        return getattr(given.declaredType, attribute, None) if own is None else own

    kind = "other" if given.dimensions else _KINDS.get(given.type.rstrip("0123456789"), "other")
    has_start = given.variability != "constant" and given.initial in ("exact", "approx")
    is_free = given.causality == "input" or (has_start and given.causality != "structuralParameter")
    items = given.declaredType.items if given.declaredType else ()
    return Variable(
        name=given.name,
        kind=kind,
        causality=given.causality,
        is_settable=is_free and kind != "other",
        start=_start(given.start, kind),
        min=_number(stated("min")),
        max=_number(stated("max")),
        unit=stated("unit") or None,
        items={item.name: int(item.value) for item in items},
    )


def _start(text: str | None, kind: Kind) -> Value | None:
    if text is None or kind in ("string", "other"):
        return text
    if kind == "boolean":
        return text.lower() in ("true", "1")
    return float(text) if kind == "real" else int(text)


def _number(text: str | None) -> float | None:
    return None if text is None else float(text)
