"""The columns of a results sheet that only resemble one that the study could use."""

import math
import re
from collections.abc import Collection, Mapping, Sequence

from ax_priorbo.commands.parameter_entries import ParameterEntry
from ax_priorbo.reading.cells import is_number
from ax_priorbo.reading.cleaning import as_number
from ax_priorbo.reading.layout import Layout
from ax_priorbo.reading.names import matches, split_unit
from ax_priorbo.sources.table.columns import position

_SPREAD = re.compile(
    r"(?i)[(\[]?(?:(?<![^\W_])(?:(?:std|standard)[ ._]*(?:err(?:or)?|dev(?:iation)?)|s\.?e\.?m?"
    r"|sd|std|stdev|err|sigma|uncertainty)(?![^\W_])\.?|±|\+/?-)(?: of\b)?[)\]]?"
)


def mistaken(
    layout: Layout,
    places: Mapping[str, int],
    needed: Collection[str],
    parameters: Sequence[ParameterEntry],
) -> list[str]:
    """Return the optional names whose column only looks alike, as remarks in `cost sem` do."""
    values = {p.name: tuple(map(str, p.values)) for p in parameters}
    taken = {places[name] for name in needed if name in places}

    def fits(name: str, cell: str) -> bool:
        is_value = name in values and not math.isnan(position(cell, values[name]))
        return is_value or bool(is_number(cell)) or as_number(cell) is not None

    return [
        name
        for name, i in places.items()
        if name not in needed
        and layout.names[i].casefold() != name.casefold()
        and (i in taken or not all(fits(name, cell) for cell in layout.columns[i]))
    ]


def note_unused_spreads(layout: Layout, places: Mapping[str, int], metrics: Sequence[str]) -> None:
    """Point out the columns that may be meant as standard errors, such as `power_se`."""
    for i, label in enumerate(layout.names):
        rest, found = _SPREAD.subn("", split_unit(label)[0])
        if not found or i in places.values() or not any(layout.columns[i]):
            continue
        rest = rest.strip(" _.,:-")
        for metric in metrics:
            own = [metric, layout.names[places[metric]]]
            is_its = matches(rest, own) if rest else len(metrics) == 1
            if is_its and f"{metric}_sem" not in places:
                layout.notes.add(
                    f"The column {label!r} is not used. For standard errors of {metric!r}, call "
                    f"it '{metric}_sem', and enter only numbers."
                )
