"""Settle the numbers that could be read in two ways, or refuse them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from ax_priorbo.reading.cells import is_for_notes, is_number
from ax_priorbo.reading.decimals import MARK_NAMES, OTHER, Spelling, plain, signs_in
from ax_priorbo.reading.grid import ALIGNED
from ax_priorbo.reading.layout import Layout
from ax_priorbo.reading.notes import place

Range = tuple[float, float]


@dataclass(frozen=True)
class _Verdict:
    """The decimal sign of a column's unclear numbers, and the grounds if they lie outside it."""

    sign: str
    grounds: str = ""
    warn: bool = True


def with_plain_numbers(
    layout: Layout, decimal: str | None, ranges: Mapping[int, Range] | None = None
) -> Layout:
    """Return the layout with its numbers as Python reads them.

    Args:
        layout: The table, as text.
        decimal: The sign that the user says marks decimals.
        ranges: If given, only these columns are respelt, and their bounds help to settle them.
    """
    named = [i for i, name in enumerate(layout.names) if name]
    spellings = {i: Spelling(layout.columns[i]) for i in (named if ranges is None else ranges)}
    columns, units, form = list(layout.columns), list(layout.units), dict(layout.form)
    for i, spelling in spellings.items():
        signs: dict[str, str] = {}
        for mark in ",.":
            is_evident = spelling.signs == {mark} and decimal in (None, mark)
            if not is_evident and (unclear := spelling.unclear(mark)):
                verdict = _verdict(mark, spelling, [*spellings.values()], decimal, layout.delimiter)
                signs |= _settled(unclear, mark, verdict, (ranges or {}).get(i), layout, i)
        columns[i], percent = spelling.respelt(signs, commas=decimal != ".")
        if percent and units[i] != "%":
            layout.notes.add(f"Read {layout.names[i]!r} in percent, so that 50% is 50.")
            units[i] = "%"
    if decimal == "," or (decimal is None and "," in signs_in(spellings.values())):
        form["decimal sign"] = "comma"
    return replace(layout, columns=columns, units=units, form=form)


def note_split_numbers(layout: Layout, wanted: Collection[int]) -> None:
    """Point out a sheet's rows in which a number such as 9,25 may fill two cells."""
    if layout.delimiter not in (",", ALIGNED):
        return
    for spare in {i + 1 for i in wanted} - {*wanted, len(layout.names)}:
        cells = layout.columns[spare]
        numbers = [row for row, cell in enumerate(cells) if is_number(cell)]
        if 2 * len(numbers) > len(cells) and not is_for_notes(layout.names[spare]):
            continue
        for row in numbers:
            pairs = pairwise(column[row] for column in layout.columns[: spare + 1])
            split = [(a, b) for a, b in pairs if a.lstrip("-+").isdecimal() and b.isdecimal()]
            if split:
                layout.notes.add(
                    f"In {place(row, layout.lines[row])}, {cells[row]} was taken to belong to "
                    f"{layout.names[spare]!r}. If {layout.delimiter.join(split[-1])} or the like "
                    "is one number, write it with a decimal point and no other mark."
                )


def _verdict(
    mark: str,
    column: Spelling,
    columns: Sequence[Spelling],
    decimal: str | None,
    delimiter: str | None,
) -> _Verdict | None:
    """Judge by the option, then by the column, then by the file. Thousands have to be shown."""
    other = OTHER[mark]
    if decimal == mark:
        return _Verdict(mark)
    if mark in column.signs:
        return None
    if mark in column.separators:
        return _Verdict(other)
    if decimal:
        return _Verdict(other, f"since decimals are said to follow a {MARK_NAMES[decimal]}")
    if column.signs:
        return None
    in_file = signs_in(columns)
    if in_file == {mark}:
        # Where commas are usual, numbers get pasted in with points and typed with commas.
        usual = mark == "." and delimiter != ";"
        return _Verdict(mark, f"since other columns have decimal {MARK_NAMES[mark]}s", not usual)
    # Spreadsheets, which group thousands, put tabs or semicolons between numbers like 1.638.
    if not in_file and mark == "." and delimiter in (",", ALIGNED) and not column.has_hundreds:
        return _Verdict(mark)
    return None


def _settled(
    unclear: Sequence[str],
    mark: str,
    verdict: _Verdict | None,
    bounds: Range | None,
    layout: Layout,
    column: int,
) -> dict[str, str]:
    """Return the decimal sign of each unclear number, and note those that were assumed."""
    signs, noted, name = {}, set(), layout.names[column]
    for cell in dict.fromkeys(unclear):
        own = verdict
        inside = [s for s in OTHER if bounds and bounds[0] <= float(plain(cell, s)) <= bounds[1]]
        if inside == [mark]:
            own = _Verdict(mark, "which alone is within its bounds", warn=False)
        elif own is None and inside == [OTHER[mark]]:
            own = _Verdict(OTHER[mark], "which alone is within its bounds")
        if own is None or (own.grounds and own not in noted):
            row = layout.columns[column].index(cell)
            where = f"column {name!r}, {place(row, layout.lines[row])}"
            if own is None:
                whole, fraction = plain(cell, OTHER[mark]), cell.rstrip(" %") + "0"
                raise ValueError(
                    f"{layout.path}, {where}: in {cell!r} the {MARK_NAMES[mark]} could mark "
                    f"decimals or thousands. Write {fraction} or {whole}, or say which sign marks "
                    "decimals: decimal=',' or '.'."
                )
            text = f"Read {cell!r} in {where} as {plain(cell, own.sign)}, {own.grounds}."
            layout.notes.add(text, warn=own.warn)
            noted.add(own)
        signs[cell] = own.sign
    return signs
