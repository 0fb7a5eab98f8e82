"""Take a recorder's settings out of its grid, so that what is left is an ordinary table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from ax_priorbo.reading.cells import Cells, at, extent, is_number, is_word
from ax_priorbo.reading.decimals import Spelling, plain
from ax_priorbo.reading.grid import ALIGNED, Grid, Row, spread
from ax_priorbo.reading.layout import Layout, layout_of
from ax_priorbo.reading.names import unit_in_cell
from ax_priorbo.reading.notes import Notes
from ax_priorbo.reading.rivals import Header
from ax_priorbo.reading.settings import Settings, kind_of
from ax_priorbo.reading.time_columns import COUNTER, names_an_axis
from ax_priorbo.reading.times import UNITS, Times

_DEEPEST, _FEW = 5000, 20


@dataclass(frozen=True)
class Timing:
    """The times that a file's settings imply.

    Attributes:
        segments: Each block of settings, with the first row of the table to which it applies.
    """

    segments: Sequence[tuple[int, Settings]] = ()

    def of(self, column: int, counts: Times) -> Times | None:
        """Return the times of a column's samples, given their numbers."""
        times = np.empty(len(counts))
        ends = [*(row for row, _ in self.segments[1:]), len(counts)]
        for (row, settings), end in zip(self.segments, ends, strict=False):
            if (step := settings.step(column)) is None:
                return None
            own = counts[row:end] - (counts[row:end][:1] if row else 0)
            times[row:end] = settings.start(column) + own * step
        return times if self.segments else None


def recorded_layout(
    grid: Grid, form: dict[str, str], notes: Notes, decimal: str | None
) -> tuple[Layout, Timing]:
    """Return the table of samples, with the names and units that the settings give."""
    rows = _with_settings_above(grid.rows)
    head = [cells for _, cells in rows[:_DEEPEST]]
    starts = (i for i, pair in enumerate(pairwise(head)) if all(map(_is_sample, pair)))
    if not (start := next(starts, 0)):
        return layout_of(grid, form, notes), Timing()
    samples = head[start : start + _FEW]
    others = filter(_is_sample, (cells for _, cells in spread(rows[start:])))
    width = max(map(extent, [*samples, *others]))  # a channel may begin with gaps
    signs = Spelling([c for s in samples for c in s]).signs
    settings = Settings(decimal or (signs.pop() if len(signs) == 1 else None))
    settings = settings.with_rows(_entries(rows[:start], grid), width)
    names, units = _header(rows[: start + 1], samples, width, settings, grid)
    is_recorder = bool(names) or any(map(settings.step, range(width)))
    keys = {cells[0] for cells in head[:start] if is_recorder and not _is_header(cells, samples)}
    keys = {*filter(is_word, keys), "EOF"}  # a recorder may repeat its settings for each segment
    later = [(place, row) for place, row in enumerate(rows[start:]) if row[1][0] in keys]
    body = [row for row in rows[start:] if row[1][0] not in keys] if later else rows[start:]
    top = [(rows[start - 1][0], names)] if names else rows[:start]
    table = replace(grid, rows=[*top, *body])
    layout = layout_of(table, form, notes, header=Header(0, names) if names else None)
    segments = [(0, settings)]
    for _, block in groupby(enumerate(later), key=lambda item: item[1][0] - item[0]):
        own = [row for _, (_, row) in block]
        if any(kind_of(cells[0]) == "start" for _, cells in own):
            first = int(np.searchsorted(layout.lines, own[0][0]))
            segments.append((first, segments[-1][1].with_rows(_entries(own, grid), width)))
    stated = [
        own or at(units, i).strip("[]()") or _unit(name, i, settings)
        for i, (name, own) in enumerate(zip(layout.names, layout.units, strict=True))
    ]
    return replace(layout, units=stated), Timing(segments)


def _is_sample(cells: Cells) -> bool:
    return any(map(is_number, cells)) and (cells[0][:1].isdigit() or not is_word(cells[0]))


def _is_header(cells: Cells, samples: Sequence[Cells]) -> bool:
    over = [at(cells, i) for i, cell in enumerate(samples[0]) if is_number(cell)]
    return all(map(is_word, over)) and not kind_of(cells[0])


def _entries(rows: Sequence[Row], grid: Grid) -> list[Cells]:
    """Between spaces, a key of two words would be two cells."""
    return [(grid.text(row).strip(),) if grid.delimiter == ALIGNED else row[1] for row in rows]


def _with_settings_above(rows: list[Row]) -> list[Row]:
    """Move settings that stand to the left of each channel's times and values above them."""
    counts = (sum(map(bool, map(is_number, cells))) for _, cells in rows[:_FEW])
    top = next((place for place, count in enumerate(counts) if count > 1), 0)  # below any title
    head = [cells for _, cells in rows[top : top + _FEW]]
    width = max(map(len, head), default=0)
    keys = [i for i in range(width) if any(kind_of(at(c, i)) == "step" for c in head)]
    kept = [i for i in range(width) if all(is_number(at(cells, i)) for cells in head)]
    kept = [i for i in kept if i - 1 not in keys]
    if not keys or len(kept) != 2 * len(keys) or kept[0] < keys[0]:
        return rows
    rows = rows[top:]
    names = tuple(cell for n in range(len(keys)) for cell in ("Name", f"signal {n + 1}"))
    above = [(line, tuple(at(c, i + j) for i in keys for j in (0, 1))) for line, c in rows[:_FEW]]
    samples = [(line, tuple([at(cells, i) for i in kept])) for line, cells in rows]
    return [(1, names), *(row for row in above if row[1][0]), *samples]


def _header(
    rows: Sequence[Row], samples: Sequence[Cells], width: int, settings: Settings, grid: Grid
) -> tuple[Cells, Cells]:
    """Return names and units, unless the table's reader is to find them. `rows` end in a sample."""
    (line, last), before = rows[-2], rows[-3][1] if len(rows) > 2 else ("",)
    if len(before) >= width and _are_units(last[:width], before[0]):
        return before[:width], last
    if grid.delimiter == ALIGNED or not any(map(settings.step, range(width))):
        return (), ()
    has_names = any(settings.text("name", i) for i in range(width))
    is_near = line + 1 == rows[-1][0] and last[0] not in last[1:]
    if _is_header(last, samples) and (is_near or names_an_axis(last[0]) or not has_names):
        beyond = [name for name in last[width:] if "=" not in name]
        # Under a header that ends in settings, or a row of units, the reader would look further.
        is_plain = len(beyond) == len(last[width:]) and _is_header(before, samples)
        return () if is_plain else (*last[:width], *beyond), ()
    names = (settings.text("name", i) or _unnamed(i, samples, settings) for i in range(width))
    return tuple(names) if has_names else (), ()


def _are_units(cells: Cells, above: str) -> bool:
    """Whether a row is the units of the row above it, which starts with that cell."""
    if cells[0].strip("[]()").casefold() in (*UNITS, COUNTER):
        return names_an_axis(above) or kind_of(above) == "name"
    others = [*map(unit_in_cell, cells[1:])]
    return names_an_axis(above) and not names_an_axis(cells[0]) and bool(others) and all(others)


def _unnamed(column: int, samples: Sequence[Cells], settings: Settings) -> str:
    """A column without a name is the next one's time, if it is empty or advances as stated."""
    cells = [cell for row in samples if is_number(cell := at(row, column))]
    seconds, per = UNITS.get(settings.unit_of_time(column + 1).casefold(), (1, 1))
    steps = np.diff([float(plain(cell, settings.decimal)) for cell in cells]) * seconds / per
    is_time = not len(steps) or np.isclose(steps.mean(), settings.step(column + 1) or 0, 0.5, 0)
    return "x-axis" if is_time else f"column {column + 1}"


def _unit(name: str, column: int, settings: Settings) -> str:
    if name.casefold() in ("x-axis", "x_value"):
        is_timed = settings.step(column + 1) is not None
        return settings.unit_of_time(column + 1) or "s" * is_timed
    unit = settings.text("unit", column)
    return "" if is_number(unit) or names_an_axis(name) or unit == "(None)" else unit
