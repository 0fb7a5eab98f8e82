"""Judge the rows that might be the header: titles, groups, names, units and remarks."""

import re
from dataclasses import dataclass

from ax_priorbo.reading.cells import (
    Cells,
    at,
    filled,
    is_for_notes,
    is_number,
    is_word,
)
from ax_priorbo.reading.grid import ALIGNED, Grid
from ax_priorbo.reading.names import split_unit, unit_in_cell
from ax_priorbo.reading.shape import Shape, names_in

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


def could_head(header: Header, shape: Shape) -> bool:
    """Whether the row has words where the data have numbers."""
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


def replaces(later: Header, earlier: Header, grid: Grid, shape: Shape) -> bool:
    """Whether a row below a few numbers is the real header, and those were only settings."""
    is_set_off = grid.rows[later.place][0] > grid.rows[later.place - 1][0] + 1
    # Between spaces, any remark falls into cells.
    is_split = grid.delimiter != ALIGNED and filled(grid.rows[later.place][1]) > 1
    return (
        (is_set_off or (is_split and len(shape.numeric) > 1 and _are_identifiers(later)))
        and _coverage(later, shape) >= _coverage(earlier, shape)
        and not {*filter(None, later.names)} & {*earlier.names}
    )


def likeliest(rivals: list[Header], grid: Grid, shape: Shape) -> Header:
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
        if 2 * len(units) <= filled(own):
            return False
        return units[-1][0] in "[(" or any(
            0 < line(header) - line(other) <= 2
            and _coverage(other, shape) >= _coverage(header, shape)
            and not (are_letters and is_comment(other))
            for other in rivals
        )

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
        # In turn: it names most columns; it was split as the rows are; it is near them; it has no
        # words to spare; it is no comment; its names look like names; it comes last.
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
