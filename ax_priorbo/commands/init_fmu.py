"""What `init` takes from an FMU."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ax_priorbo.commands.inspect_fmu import described
from ax_priorbo.fmu.names import near


def ranges_in(
    path: Path, given: Mapping[str, list[Any] | None], flag: str
) -> dict[str, dict[str, Any]]:
    """Return an entry for each of these variables. A range that is not given is the FMU's own."""
    variables = {n: v for n, v in described(path).variables.items() if v.is_settable}
    entries: dict[str, dict[str, Any]] = {}
    for name, bounds in given.items():
        if (variable := variables.get(name)) is None:
            raise ValueError(
                f"{path} has no parameter {name!r}. {near(name, variables)} Write {flag} "
                "NAME=LOW:HIGH."
            )
        if bounds is None and variable.kind in ("boolean", "enumeration"):
            entries[name] = {"values": [*variable.items] or [False, True]}
            continue
        if None in (bounds := bounds or [variable.min, variable.max]):
            raise ValueError(f"{path} states no range of {name!r}. Write {flag} {name}=LOW:HIGH.")
        entries[name] = {"bounds": bounds} | ({"type": "int"} if variable.kind == "integer" else {})
    return entries
