"""What a recorder notes around its samples: the channels' names and units, and their timing."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from ax_priorbo.reading.cells import Cells, at, is_number, unmarked
from ax_priorbo.reading.decimals import Spelling, plain
from ax_priorbo.reading.names import folded
from ax_priorbo.reading.times import UNITS

_KEYS = {
    "step": r"delta ?[xt]|dt|(?:x|t|time)? ?incr?(?:ement)?|h ?resolution|time ?step"
    r"|(?:sampl(?:e|ing)|log(?:ging)?|scan) ?(?:interval|period|time)",
    "rate": r"(?:sampl(?:e|ing)|scan) ?(?:rate|freq(?:uency)?)|fs",
    "start": r"[xt] ?(?:0|zero)|start|h ?offset",
    "name": r"(?:trace|channel|signal)? ?names?|source",
    "unit": r"(?:y|v|vertical)? ?units?(?: label)?",
    "axis": r"(?:x|h|horizontal) ?(?:units?(?: label)?|dimension)",
}
_KEY = re.compile(
    "(?:{})".format("|".join(f"(?P<{kind}>{keys})" for kind, keys in _KEYS.items()))
    + r" ?(?:[\[(](?P<own>.+)[\])])? ?[:=]?"
)
_QUANTITY = re.compile(r"(.*\d) ?(\D*)")
_RATE = re.compile(r"(?i)([kmg]?)(?:hz|sa?/s|sps|samples/s)|1/s")
_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3}
_NUMERIC = ("step", "rate", "start")


def kind_of(cell: str) -> str | None:
    """Return what a cell is the key of, if it is one that matters."""
    key = _key(cell)
    return next(kind for kind in _KEYS if key[kind]) if key else None


@dataclass(frozen=True)
class Settings:
    """The entries in some rows.

    Attributes:
        decimal: The sign that the samples show, if they do.
        entries: For each kind of key, by column, the value and any unit in the key.
    """

    decimal: str | None = None
    entries: dict[str, dict[int, tuple[str, str]]] = field(default_factory=dict)

    def with_rows(self, rows: Sequence[Cells], width: int) -> "Settings":
        """Return these settings, overridden by those in the rows. The samples are `width` wide."""
        entries = dict(self.entries)
        for cells, below in zip(rows, [*rows[1:], ()], strict=False):
            found: dict[str, dict[int, tuple[str, str]]] = {}
            for key, column, value in _entries(cells, below, width):
                if (match := _key(key)) and (kind := kind_of(key)) and value:
                    found.setdefault(kind, {})[column] = value, match["own"] or ""
            entries |= found
        return Settings(self.decimal, entries)

    def text(self, kind: str, column: int) -> str:
        """Return the column's own entry."""
        return self.entries.get(kind, {}).get(column, ("", ""))[0]

    def unit_of_time(self, column: int) -> str:
        """Return the unit of this column's times; blank if none is stated."""
        axis = self._entry("axis", column)[0]
        return self._quantity("step", column)[1] or ("s" if axis.casefold() == "time" else axis)

    def step(self, column: int) -> float | None:
        """Return the seconds from one of this column's samples to the next."""
        rate, unit = self._quantity("rate", column)
        known = _RATE.fullmatch(unit or "Hz")
        hertz = rate * _PREFIXES.get(known[1], 1) if rate and known else 0
        step = self._seconds("step", column) or (1 / hertz if hertz else 0)
        return step if step > 0 else None

    def start(self, column: int) -> float:
        """Return the time of this column's first sample."""
        return self._seconds("start", column)

    def _seconds(self, kind: str, column: int) -> float:
        number, unit = self._quantity(kind, column)
        seconds, per = UNITS.get((unit or self.unit_of_time(column) or "s").casefold(), (0, 1))
        return number * seconds / per

    def _quantity(self, kind: str, column: int) -> tuple[float, str]:
        value, unit = self._entry(kind, column)
        if not (match := _QUANTITY.fullmatch(value)) or not is_number(number := match[1]):
            return 0, ""
        spelling = Spelling([number])
        if spelling.unclear(",") and not self.decimal:
            return 0, ""
        is_unclear = spelling.unclear(",") or spelling.unclear(".")
        return float(plain(number, self.decimal if is_unclear else None)), match[2] or unit

    def _entry(self, kind: str, column: int) -> tuple[str, str]:
        """A column without an entry shares that of the others, if they agree."""
        own = self.entries.get(kind, {})
        shared = {*own.values()}
        return own.get(column) or (shared.pop() if len(shared) == 1 else ("", ""))


def _key(cell: str) -> re.Match[str] | None:
    return _KEY.fullmatch(folded(unmarked(cell).replace("_", " ")))


def _entries(cells: Cells, below: Cells, width: int) -> Iterator[tuple[str, int, str]]:
    """Yield key, column and value. A value follows its key in the cell, in the row, or below."""
    for column, cell in enumerate(cells):
        if len(parts := re.split(r"\s*[:=]\s*", cell, maxsplit=1)) == 2 and parts[1]:
            yield parts[0], -1, parts[1]
        elif column >= width and is_number(at(below, column)) and cell != cells[0]:
            yield cell, -1, below[column]
    values = [(i, cell) for i, cell in enumerate(cells) if cell and cell != cells[0]]
    if kind_of(cells[0]) in _NUMERIC:
        if len(values) > 1 and (values[1][1] in UNITS or _RATE.fullmatch(values[1][1])):
            values = [(-1, f"{values[0][1]} {values[1][1]}")]
        values = [*takewhile(lambda entry: not entry[1][0].isalpha(), values)]
    yield from ((cells[0], column, value) for column, value in values)
