"""Find the header among a grid's rows, by what the rows below it hold."""

from ax_priorbo.reading.cells import (
    Cells,
    at,
    extent,
    filled,
    is_word,
)
from ax_priorbo.reading.expected import Expected
from ax_priorbo.reading.grid import Grid
from ax_priorbo.reading.names import matches
from ax_priorbo.reading.rivals import Header, could_head, likeliest, replaces
from ax_priorbo.reading.shape import ENOUGH_ROWS, Shape, has_row_names, names_in

_DEEPEST = 5000  # rows above the header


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
            if could_head(rival := _as_header(place, grid, shape), shape):
                rivals.append(rival)
                first.setdefault(rival.names, rival)
            continue
        if rivals:
            best = likeliest(rivals, grid, shape)
            if header is None or replaces(best, header, grid, shape):
                header, count = first[best.names], 0
        rivals, count = [], count + 1
        if header and count >= ENOUGH_ROWS:
            break
    return header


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
