"""Respell numbers as Python reads them, and tell decimal signs from thousands separators."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ax_priorbo.reading.cells import (
    MINUSES,
    PERCENT,
    SIGN,
    SPACES,
    SPELLINGS,
    is_number,
)

OTHER = {".": ",", ",": "."}
MARK_NAMES = {".": "point", ",": "comma"}


def _whole_cell(pattern: str) -> re.Pattern[str]:
    return re.compile(f"^(?:{pattern})$", re.MULTILINE)


_THREE = rf"{SIGN}[1-9]\d?\d?"
_EITHER = {mark: _whole_cell(rf"{_THREE}[{mark}]\d\d\d{PERCENT}") for mark in OTHER}
_ONLY = {sign: _whole_cell(f"(?!{SPELLINGS[OTHER[sign]]}$){SPELLINGS[sign]}") for sign in OTHER}
_GROUPED = {
    mark: _whole_cell(rf"{_THREE}[{mark}]\d\d\d(?:(?:[{mark}]\d\d\d)+|[\d{mark}]*[{sign}]\d+)")
    for mark, sign in OTHER.items()
}
_HUNDREDS = _whole_cell(rf"{SIGN}[1-9]\d\d")
_UNUSUAL = re.compile(rf"[,%{MINUSES}]|[\d.][dD{SPACES}][-+\d]|'[-+]|\.\d+\.|\d[-+]\d\d\d\b")
_CLEAR = {
    sign: str.maketrans(
        dict.fromkeys(MINUSES, "-")
        | dict.fromkeys("dD", "e")
        | {sign: "."}
        | dict.fromkeys(f"{other}{SPACES}%", "")
    )
    for sign, other in OTHER.items()
}
_SHORT_EXPONENT = re.compile(r"([-+]?\d?\.\d+)([-+]\d\d\d)")  # Fortran's E gives way to a digit
_EXPONENT = re.compile(r"\d[eEdD][-+]\d\d$", re.MULTILINE)


def plain(number: str, decimal: str | None = None) -> str:
    """Return a number with a decimal point and no other marks. `1,250` needs `decimal`."""
    if decimal is None:
        decimal = "," if _ONLY[","].fullmatch(number) or _EITHER[","].fullmatch(number) else "."
    return number.translate(_CLEAR[decimal])


@dataclass(frozen=True)
class Spelling:
    """What a column shows of how its numbers are written."""

    cells: Sequence[str]

    @cached_property
    def _text(self) -> str:
        return "\n".join(self.cells)

    @cached_property
    def signs(self) -> set[str]:
        """The decimal signs of those numbers that can be read in only one way."""
        marks = {mark for mark in OTHER if mark in self._text}
        direct = {mark for mark in marks if _ONLY[mark].search(self._text)}
        return direct | {OTHER[mark] for mark in self.separators}

    @cached_property
    def separators(self) -> set[str]:
        """The marks that some number shows to be for thousands, as in 1,250.5."""
        text = self._text
        return {m for m in OTHER if m in text and self.is_unusual and _GROUPED[m].search(text)}

    @cached_property
    def is_unusual(self) -> bool:
        """Whether any number may be written otherwise than Python would."""
        text = self._text
        return not _is_pythonic(text) and bool(_UNUSUAL.search(text))

    @property
    def has_hundreds(self) -> bool:
        """Whether it has a whole number such as 902, beside which 1.638 looks like one too."""
        return bool(_HUNDREDS.search(self._text))

    def unclear(self, mark: str) -> list[str]:
        """Return the numbers in which this mark could be either, as in 1,250."""
        return _EITHER[mark].findall(self._text) if mark in self._text else []

    def respelt(self, signs: dict[str, str], *, commas: bool) -> tuple[Sequence[str], bool]:
        """Return the cells as Python reads them, and whether they were percentages.

        Args:
            signs: The decimal sign of each unclear number.
            commas: Whether a comma may be the decimal sign of the others.
        """
        if not self.is_unusual and "," not in signs.values():
            return self.cells, False
        numbers = [cell for cell in set(self.cells) if is_number(cell)]
        # Beside 85 %, a bare 0.9 may be a fraction or not. Left as text, such a mix is refused.
        percent = "%" in self._text and all(n[-1] == "%" or not float(plain(n)) for n in numbers)
        new = {
            cell: plain(cell, signs.get(cell))
            for cell in numbers
            if (percent or cell[-1] != "%") and (commas or not _ONLY[","].fullmatch(cell))
        }
        if _EXPONENT.search(self._text):
            short = filter(None, map(_SHORT_EXPONENT.fullmatch, self.cells))
            new |= {match[0]: match.expand(r"\1e\2") for match in short}
        return [new.get(cell, cell) for cell in self.cells], percent and bool(numbers)


def signs_in(columns: Iterable[Spelling]) -> set[str]:
    """Return the decimal signs that any of the columns shows."""
    return set().union(*(column.signs for column in columns))


def _is_pythonic(text: str) -> bool:
    """A quick test that passes most columns: short decimals with nothing but a sign."""
    rest = text.encode().translate(None, b"0123456789").replace(b"\n-", b"\n").lstrip(b"-")
    rest = rest.replace(b"e-", b"").replace(b"e+", b"")
    return b".." not in rest and not rest.translate(None, b".\n")
