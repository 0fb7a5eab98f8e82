"""What was skipped or assumed while a file was read."""

import warnings
from collections.abc import Sequence
from pathlib import Path

_SPANS_SHOWN, _LONGEST_EXAMPLE = 5, 40


class Notes:
    """`inspect` shows all of these. Those that could bear on a result also make one warning."""

    def __init__(self) -> None:
        self._lines: dict[tuple[str, bool], tuple[list[int], str]] = {}
        self._others: list[tuple[str, bool]] = []

    def add(self, text: str, *, warn: bool = True) -> None:
        """Note something about a column or the whole file."""
        self._others.append((text, warn))

    def on_line(self, line: int, what: str, example: str = "", *, warn: bool = True) -> None:
        """Note what was done to a line. Lines that fared alike are told together."""
        self._lines.setdefault((what, warn), ([], example))[0].append(line)

    def all(self) -> list[str]:
        """Return every note as a sentence."""
        return [text for text, _ in self._sentences()]

    def warn(self, path: Path) -> None:
        """Give the file's warning, if it needs one, to the caller of the caller."""
        if serious := [text for text, warn in self._sentences() if warn]:
            warnings.warn(f"{path}: {' '.join(serious)}", stacklevel=3)

    def _sentences(self) -> list[tuple[str, bool]]:
        by_line = sorted(self._lines.items(), key=lambda item: min(item[1][0]))
        return [
            (f"{what} in {_spans(sorted(lines))}{_quoted(example)}.", warn)
            for (what, warn), (lines, example) in by_line
        ] + self._others


def place(row: int, line: int) -> str:
    """Name a row, counted from 0, and its line too unless that is simply one further."""
    return f"row {row + 1}" + f" (line {line})" * (line != row + 2)


def _spans(lines: Sequence[int]) -> str:
    spans: list[list[int]] = []
    for line in lines:
        if spans and line <= spans[-1][1] + 1:
            spans[-1][1] = line
        else:
            spans.append([line, line])
    shown = [str(a) if a == b else f"{a} to {b}" for a, b in spans[:_SPANS_SHOWN]]
    more = sum(b - a + 1 for a, b in spans[_SPANS_SHOWN:])
    return f"line{'s' * (len(lines) > 1)} {', '.join(shown)}" + f" and {more:,} more" * bool(more)


def _quoted(example: str) -> str:
    short = " ".join(example.split())
    short = short if len(short) <= _LONGEST_EXAMPLE else short[:_LONGEST_EXAMPLE] + "..."
    return f" ({short!r})" if short else ""
