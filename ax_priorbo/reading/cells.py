"""What a cell of text holds: a number in some spelling, a word, or the mark of a comment."""

import re

Cells = tuple[str, ...]

SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
MINUSES = "\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}\uff0d"
SIGN = f"(?:'?[-+{MINUSES}])?"
PERCENT = f"(?:[{SPACES}]?%)?"
# Fortran's D needs a sign or a fraction beside it, since 1D2 may well be a label.
_EXPONENT = rf"(?:[eE][-+{MINUSES}]?\d+|[dD][-+{MINUSES}]\d+)?"


def _spelling(decimal: str, thousands: str) -> str:
    groups = rf"(?:[{thousands}]\d\d\d)+|(?:[{SPACES}]\d\d\d)+"
    whole = rf"(?:\d+|[1-9]\d?\d?(?:{groups}))"
    fraction = rf"[{decimal}]\d+(?:[dD]\d+)?"
    return rf"{SIGN}(?:{whole}(?:{fraction}|[{decimal}](?=[eEdD]))?|{fraction}){_EXPONENT}{PERCENT}"


SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
"""For each decimal sign, the pattern of a number."""

is_number = re.compile(rf"[-+]?\d+(?:\.\d*)?|{SPELLINGS['.']}|{SPELLINGS[',']}").fullmatch
is_failure = re.compile(
    r"(?i)[-+]?(?:nan|inf(?:inity)?)|n[/.]?a\.?|null|none|err(?:or)?|fail(?:ed|ure)?|crash(?:ed)?"
    r"|abandoned|aborted|diverged|unstable|time(?:d )?out|#n/a|#nv|#[a-z/0]+[!?]|#{3,}"
).fullmatch
is_for_notes = re.compile(
    r"(?i).*\b(?:notes?|comments?|remarks?|bemerkung(?:en)?|kommentare?|notiz(?:en)?|remarques?"
    r"|commentaires?|observa\w+|description)\b.*"
).fullmatch
is_rule = re.compile(r"[-=+:|_*~ \N{EM DASH}\u2500-\u257f]{3,}").fullmatch
MARK = re.compile(r"(?:[#%]+|//|! )\s*")
"""What begins a comment."""

_LETTER = re.compile(r"[^\W\d_]")


def is_word(cell: str) -> bool:
    """Whether the cell could name a column: it has letters, and is no number or failed run."""
    return bool(_LETTER.search(cell)) and not is_number(cell) and not is_failure(cell)


def unmarked(text: str) -> str:
    """Return the text without a comment's mark at its start."""
    return text[mark.end() :] if (mark := MARK.match(text)) else text


def at(cells: Cells, place: int) -> str:
    """Return a row's cell, which is blank beyond its end."""
    return cells[place] if place < len(cells) else ""


def extent(cells: Cells) -> int:
    """Return a row's length without the blank cells at its end."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)


def filled(cells: Cells) -> int:
    """Return the number of cells that are not blank."""
    return len(cells) - cells.count("")
