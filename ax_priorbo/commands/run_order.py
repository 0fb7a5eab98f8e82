"""Put a sheet's rows in the order of their runs, however it has been sorted."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ax_priorbo.commands.journal import Journal, Seen, are_alike
from ax_priorbo.commands.results_sheet import Entry
from ax_priorbo.commands.study_file import StudyFile

_REMEDY = "number the runs in a column named 'run'"
# From the surest sign that a row is one that the journal knows, to the weakest.
_SIGNS: tuple[Callable[[Entry, int, Seen], bool], ...] = (
    lambda entry, _, seen: entry.setting == seen.setting and entry.means == seen.means,
    lambda entry, place, seen: entry.row == place + 1 and are_alike(seen.setting, entry.setting),
    lambda entry, _, seen: entry.setting == seen.setting,
    lambda entry, _, seen: are_alike(seen.setting, entry.setting),
)


def in_run_order(study: StudyFile, entries: Sequence[Entry]) -> list[Entry]:
    """Order the rows by a run or date column, then by the journal, and then as they stand."""
    by_journal, guessed = _by_journal(entries, Journal(study.path).history)
    timed = iter(sorted((e for e in by_journal if e.time is not None), key=lambda e: e.time or 0))
    runs = [entry if entry.time is None else next(timed) for entry in by_journal]
    needs = " and ".join(key for key in ("max_step", "drift") if study.strategy.get(key))
    if not needs or not runs:
        return runs
    counts = Counter(entry.time for entry in entries)
    if any(entry.time is None or counts[entry.time] > 1 for entry in guessed):
        doubt, remedy = "Nothing shows the order in which its new rows were run", _REMEDY
    elif _rows(runs, without=guessed) != _rows(by_journal, without=guessed):
        doubt, remedy = "Its run or date column overrules the journal's order", "correct the column"
    elif _rows(runs) != _rows(entries) and None in counts:
        doubt, remedy = "Its rows have been put back in the journal's order", _REMEDY
    else:
        return runs
    warnings.warn(
        f"{study.results['path']}: {doubt}. For {needs}, row {runs[-1].row} counts as the latest "
        f"run. If the order is another, {remedy}.",
        stacklevel=2,
    )
    return runs


@contextmanager
def naming_rows(runs: Sequence[Entry]) -> Iterator[None]:
    """Have the library's warnings name a row of the sheet in place of a trial."""
    show = warnings.showwarning

    def renamed(message: Warning | str, *rest: Any, **options: Any) -> None:
        text = re.sub(r"^Trial (\d+) has", lambda m: f"Row {runs[int(m[1])].row} has", str(message))
        show(text, *rest, **options)

    warnings.showwarning = renamed
    try:
        yield
    finally:
        warnings.showwarning = show


def _by_journal(
    entries: Sequence[Entry], history: Mapping[int, Seen]
) -> tuple[list[Entry], list[Entry]]:
    """Return the rows in order, and those whose place is a guess."""
    # If a journal has gaps, a row from one must not pass for a suggestion that has yet to run.
    is_whole = len(history) > max(history, default=-1)
    vacant = {place: seen for place, seen in history.items() if is_whole or place < len(entries)}
    places: dict[int, int] = {}
    for is_same in _SIGNS:
        for i, entry in enumerate(entries):
            found = (place for place, seen in vacant.items() if is_same(entry, place, seen))
            if i not in places and (place := next(found, None)) is not None:
                places[i] = place
                del vacant[place]
    new = [i for i in range(len(entries)) if i not in places]
    known = [places[i] for i in sorted(places)]
    if known == sorted(known):
        # Amid rows that have not moved, one that looks new has only been corrected.
        last, has_moved = max(places, default=-1), any(i != p for i, p in places.items())
        guessed = [i for i in new if (has_moved if i < last else len(entries) - last > 2)]
        return [*entries], [entries[i] for i in guessed]
    free = [p for p in range(max(known) + len(new) + 1) if p not in known]
    places |= zip(new, free, strict=False)
    is_latest = len(new) == 1 and places[new[0]] > max(known)
    ordered = [entries[i] for i in sorted(places, key=places.__getitem__)]
    return ordered, [] if is_latest else [entries[i] for i in new]


def _rows(entries: Sequence[Entry], without: Sequence[Entry] = ()) -> list[int]:
    left_out = {entry.row for entry in without}
    return [entry.row for entry in entries if entry.row not in left_out]
