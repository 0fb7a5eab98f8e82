"""Find the header among a grid's rows, by what the rows below it hold."""

import re
from dataclasses import dataclass

from ax_priorbo.simulations.reading.cells import (
    Cells,
    at,
    extent,
    filled,
    is_for_notes,
    is_number,
    is_word,
)
from ax_priorbo.simulations.reading.expected import Expected
from ax_priorbo.simulations.reading.grid import ALIGNED, Grid
from ax_priorbo.simulations.reading.names import matches, split_unit, unit_in_cell
from ax_priorbo.simulations.reading.shape import ENOUGH_ROWS, Shape, has_row_names, names_in

_DEEPEST = 5000  # rows above the header
_IDENTIFIER = re.compile(r"(?:\w+ - )?[^\W\d][\w./-]*")


@dataclass(frozen=True)
class Header:
    """A row that may name the columns.

    Attributes:
        place: Among the grid's rows.
        names: Its cells, from the first column of the data on.
        row_names: Whether a blank was put in front of them, for the rows' labels.
    """

    place: int
    names: Cells
    row_names: bool = False


def find_header(grid: Grid, shape: Shape, expected: Expected | None) -> Header:
    """Return the row with most of the expected names, or else the one that heads the numbers."""
    header = _with_names(grid, shape, expected) if expected else None
    header = header or (_above_numbers(grid, shape) if shape.numeric else None)
    return header or _first_full_row(grid, shape)


def _as_header(place: int, grid: Grid, shape: Shape) -> Header:
    """Return the row as a header. A name may stand a row higher, in a cell that spans both."""
    line, _ = row = grid.rows[place]
    names = names_in(row, grid, shape)
    if has_row_names(names, grid, shape):
        return Header(place, ("", *names), row_names=True)
    if place and "" in names and grid.rows[place - 1][0] == line - 1:
        above = grid.rows[place - 1][1]
        interlocks = any(name and not at(above, i) for i, name in enumerate(names))
        if (
            interlocks
            and not grid.is_comment(above[0])
            and sum(map(is_word, above)) == filled(above) > 1
        ):
            spanning = ["" if matches(cell, names) else cell for cell in above]
            names = tuple(name or at(tuple(spanning), i) for i, name in enumerate(names))
    return Header(place, names)


def _with_names(grid: Grid, shape: Shape, expected: Expected) -> Header | None:
    best, most = None, (min(2, len(expected.names)) or 1, False)
    for place, (_, cells) in enumerate(grid.rows[:_DEEPEST]):
        if any(map(is_word, cells)):
            header = _as_header(place, grid, shape)
            merit = len(expected.places(header.names)), not grid.is_comment(cells[0])
            if merit > most or (best is None and merit == most):
                best, most = header, merit
    return best


def _above_numbers(grid: Grid, shape: Shape) -> Header | None:
    """Return the header of the first block of numbers that is more than a few settings."""
    header, rivals, count = None, [], 0
    first: dict[Cells, Header] = {}  # joined files repeat their header
    for place, (_, cells) in enumerate(grid.rows[:_DEEPEST]):
        if grid.is_comment(cells[0]) or not shape.fits(cells):
            if _could_head(rival := _as_header(place, grid, shape), shape):
                rivals.append(rival)
                first.setdefault(rival.names, rival)
            continue
        if rivals:
            best = _best(rivals, grid, shape)
            if header is None or _replaces(best, header, grid, shape):
                header, count = first[best.names], 0
        rivals, count = [], count + 1
        if header and count >= ENOUGH_ROWS:
            break
    return header


def _could_head(header: Header, shape: Shape) -> bool:
    over_numbers = [at(header.names, column) for column in shape.numeric]
    words = [(i, name) for i, name in enumerate(header.names) if is_word(name)]
    labels = [(i, name) for i, name in words if i not in shape.numeric]
    return (
        len(words) >= min(2, shape.width)
        and 2 * sum(map(is_word, over_numbers)) >= len(over_numbers)
        and not any(map(is_number, over_numbers))
        # A failed run has words for numbers too, but its labels are those of other runs.
        and not (
            labels and all(any(at(c, i) == name for _, c in shape.sample) for i, name in labels)
        )
    )


def _coverage(header: Header, shape: Shape) -> int:
    return len({*filter(is_word, header.names[: shape.width])}) + header.row_names


def _are_identifiers(header: Header) -> bool:
    return all(_IDENTIFIER.fullmatch(split_unit(name)[0]) for name in header.names if name)


def _replaces(later: Header, earlier: Header, grid: Grid, shape: Shape) -> bool:
    is_set_off = grid.rows[later.place][0] > grid.rows[later.place - 1][0] + 1
    # Between spaces, any remark falls into cells.
    is_split = grid.delimiter != ALIGNED and filled(grid.rows[later.place][1]) > 1
    return (
        (is_set_off or (is_split and len(shape.numeric) > 1 and _are_identifiers(later)))
        and _coverage(later, shape) >= _coverage(earlier, shape)
        and not {*filter(None, later.names)} & {*earlier.names}
    )


def _best(rivals: list[Header], grid: Grid, shape: Shape) -> Header:
    """Choose among titles, group headers, names and units."""

    def line(header: Header) -> int:
        return grid.rows[header.place][0]

    def is_comment(header: Header) -> bool:
        return grid.is_comment(grid.rows[header.place][1][0])

    def is_units(header: Header) -> bool:
        own = names_in(grid.rows[header.place], grid, shape)
        units = [cell for cell in own if cell and unit_in_cell(cell) is not None]
        # T, P and V are names, unless there are names just above them.
        are_letters = all(len(unit) == 1 for unit in units)
        below_names = any(
            0 < line(header) - line(other) <= 2
            and _coverage(other, shape) >= _coverage(header, shape)
            and not (are_letters and is_comment(other))
            for other in rivals
        )
        return 2 * len(units) > filled(own) and (below_names or units[-1][0] in "[(")

    lines = {line(rival) for rival in rivals}
    rivals = [rival for rival in rivals if not is_units(rival)] or rivals
    top = max(lines)  # of the last lines that follow one another
    while top - 1 in lines:
        top -= 1

    def merit(header: Header) -> tuple[int, ...]:
        names = [split_unit(name)[0] for name in header.names if name]
        row = grid.rows[header.place]
        # Names that share a group repeat, as a group's own name does; only the lower row counts.
        repeats = len(names) - len(set(names)) if line(header) > top else 0
        is_whole = all(map(is_for_notes, header.names[shape.width :]))
        return (
            _coverage(header, shape) + (repeats if _is_under_groups(header, grid) else 0),
            grid.delimiter == ALIGNED or filled(row[1]) > 1,
            line(header) >= top,
            grid.delimiter != ALIGNED or is_whole,
            not is_comment(header),
            header.names[1:] == row[1][1:] or grid.delimiter == ALIGNED,
            # Under a single column of numbers, later rows may be runs with a word for theirs.
            -header.place * (len(shape.numeric) == 1 and not is_comment(header)),
            shape.width > 2 and _are_identifiers(header),
            is_whole,
            header.place,
        )

    return max(rivals, key=merit)


def _is_under_groups(header: Header, grid: Grid) -> bool:
    above = grid.rows[header.place - 1][1]
    return header.place > 0 and len(set(above)) < len(above)


def _first_full_row(grid: Grid, shape: Shape) -> Header:
    """Return the header of a table without numbers, or of one with numbers among its names."""
    least = 1 if shape.numeric and shape.width == 1 else 2
    wide = [
        place for place, (_, cells) in enumerate(grid.rows[:_DEEPEST]) if filled(cells) >= least
    ]
    plain = [place for place in wide if not grid.is_comment(grid.rows[place][1][0])]
    full = [place for place in plain or wide[-1:] if extent(grid.rows[place][1]) >= shape.width]
    if not full:
        raise ValueError(
            f"{grid.path} holds no table. It needs a header that names the parameters and the "
            "metric, with commas, semicolons, tabs or spaces between the columns."
        )
    line, cells = grid.rows[full[0]]
    if shape.numeric and shape.fits(cells):
        raise ValueError(
            f"{grid.path} has no header: line {line} holds numbers, and no line above it has a "
            f"name for each of its {extent(cells)} cells. Add a line that names the parameters "
            "and the metric."
        )
    return _as_header(full[0], grid, shape)
