"""A study file's `baseline`: the setting that works today."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ax_priorbo.commands.parameter_entries import ParameterEntry
from ax_priorbo.commands.results_cells import value
from ax_priorbo.commands.toml_text import as_toml, choose


def baseline_of(
    entry: Mapping[str, Any], parameters: Sequence[ParameterEntry], context: Collection[str]
) -> dict[str, Any]:
    """Return a value for each parameter but the context, read as a sheet's cells are."""
    chosen = [parameter for parameter in parameters if parameter.name not in context]
    names = [parameter.name for parameter in chosen]
    for name in entry:
        if name in context:
            raise ValueError(f"baseline has {name!r}, which is measured, not chosen. Leave it out.")
        if name not in names:
            raise ValueError(f"baseline has no parameter {name!r}. {choose(name, names)}")
    if lacking := [p.name for p in chosen if p.name not in entry and not p.is_fixed]:
        raise ValueError(f"baseline lacks {lacking}. Give today's value of each parameter.")
    cells = {n: given if isinstance(given, str) else as_toml(given) for n, given in entry.items()}
    return {p.name: value(p, cells.get(p.name, ""), f"baseline, {p.name!r}") for p in chosen}


def agrees(setting: Mapping[str, Any], baseline: Mapping[str, Any]) -> bool:
    """Whether these values, which may be only some, are the baseline's."""
    pairs = [(setting[name], own) for name, own in baseline.items() if name in setting]
    return all(a == b or (isinstance(b, float) and math.isclose(a, b)) for a, b in pairs)
