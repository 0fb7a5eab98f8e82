"""Complete the header's names from the rows around it: legends, groups and units."""

import re
from collections import Counter
from collections.abc import Collection

from ax_priorbo.reading.cells import (
    Cells,
    at,
    extent,
    filled,
    is_number,
    is_rule,
    unmarked,
)
from ax_priorbo.reading.grid import ALIGNED, Grid, Row, spread
from ax_priorbo.reading.names import NUMBERED, unit_in_cell
from ax_priorbo.reading.rivals import Header

_UNITS_CAPTION = re.compile(r"(?i)(?:\w+_)?(?:units?|einheit(?:en)?|unités?)(?:_\w+)?:?")


def full_names(header: Header, grid: Grid) -> Cells:
    """Return the names, with a legend's `P1 - gain` for `P1`, and a group before a repeated one."""
    names = tuple(" ".join(name.splitlines()) for name in header.names[: extent(header.names)])
    above = [cells for _, cells in grid.rows[: header.place]]
    entries = (NUMBERED.fullmatch(unmarked(cell)) for cells in above for cell in cells)
    legend = {entry[1]: entry.string for entry in entries if entry}
    counts, group, full = Counter(names), "", []
    for column, name in enumerate(names):
        if above and filled(above[-1]) > 1:
            group = at(above[-1], column) or group
        is_shared = name and counts[name] > 1
        full.append(f"{group} {name}".strip() if is_shared else legend.get(name, name))
    return tuple(full)


def unit_row(header: Header, grid: Grid, numeric: Collection[int]) -> tuple[Row, Cells] | None:
    """Return the row of units, just below the header or captioned above it, and its units."""
    below = [
        row for row in grid.rows[header.place + 1 : header.place + 3] if not is_rule(row[1][-1])
    ]
    for row in below[:1]:
        if units := _units(row, header, grid, numeric):
            return row, units
    for row in reversed(grid.rows[: header.place]):
        is_captioned = _UNITS_CAPTION.fullmatch(row[1][0]) and filled(row[1]) > 2
        if is_captioned and (units := _units(row, header, grid, numeric)):
            return row, units
    return None


def _units(row: Row, header: Header, grid: Grid, numeric: Collection[int]) -> Cells | None:
    first, *others = row[1]
    first = first if first == "%" and grid.delimiter != ALIGNED else unmarked(first)
    cells = (first, *others) if first or grid.delimiter != ALIGNED else tuple(others)
    if is_captioned := bool(_UNITS_CAPTION.fullmatch(first)):
        cells = ("", *others)
    if any(is_number(cell) and cell != "1" for cell in cells):
        return None
    units = {i: unit_in_cell(cell) for i, cell in enumerate(cells) if cell}
    known = [i for i, unit in units.items() if unit is not None]
    # Without brackets, only a column of numbers shows that A or m is no category.
    telling = all(cells[i][0] in "[(" for i in units) or any(
        i in numeric and cells[i] != "1" for i in known
    )
    later = [c for line, c in spread(grid.rows) if line > row[0] and c != row[1]]
    is_run = any(
        at(c, i) == cells[i] for i in units if i not in numeric and units[i] != "" for c in later
    )
    if is_run or (not any(units.values()) and len(known) < len(units)):
        return None  # such as a run with dashes for its results
    if not (is_captioned or (telling and 2 * len(known) > len(units))):
        return None
    if grid.delimiter == ALIGNED and len(cells) != extent(header.names):
        return ("",)  # it is not known which columns have none
    return tuple(cell if units.get(i) is None else str(units[i]) for i, cell in enumerate(cells))
