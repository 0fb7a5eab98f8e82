"""Tell rows of statistics, such as Average or Max, from runs that have such a word as a label."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from ax_priorbo.reading.cells import Cells, is_number, is_word
from ax_priorbo.reading.decimals import plain

_EXTREME = r"(?:min|max)(?:imum|imo|i)?|m[íá][nx]imo"
_STATISTIC = re.compile(
    rf"(?i)\W*(?:(?:grand|overall|sub)[ -]?)?(?:{_EXTREME}|mean|averages?|avg|median|sum|totals?"
    r"|count|st(?:d|andard)?[ ._]*(?:dev(?:iation)?|err(?:or)?)p?|std|sd|sem|var(?:iance)?|range"
    r"|mittel(?:wert)?|durchschnitt|summe|gesamt|anzahl|stabw|standardabweichung|moyenne|somme"
    r"|[ée]cart.type|m[ée]dia|promedio|suma|somma|totale|gemiddelde|totaal|[øσΣ∑⌀]|平均|合計)(?!\w)"
)
_IS_EXTREME = re.compile(rf"(?i){_EXTREME}").fullmatch
_QUANTILE = re.compile(r"\d\d?%")
_DIGIT = re.compile(r"\d")
_FORMULAS: tuple[Callable[[np.ndarray], float], ...] = (
    *(np.mean, np.median, np.sum, np.min, np.max, np.ptp, np.std, np.var, len),
    lambda values: values.std(ddof=1),
    lambda values: values.var(ddof=1),
)
_LAST_ROWS = 12


def summary_rows(columns: Sequence[Cells], numeric: Sequence[int]) -> dict[int, str]:
    """Return the rows that sum up others, each with its label."""
    found: dict[int, str] = {}
    for place, column in enumerate(columns):
        # Such a label is the first thing in its row.
        found |= {
            row: column[row]
            for row in _among_identifiers(column)
            if not any(earlier[row] for earlier in columns[:place])
        }
        if "" not in column:
            break
    labels = _last_labels(columns, found)
    runs = [row for row in range(len(columns[0])) if row not in found and row not in labels]
    numbers = [columns[i] for i in numeric]
    return found | {
        r: label for r, label in labels.items() if _is_calculated(r, label, runs, numbers)
    }


def _last_labels(columns: Sequence[Cells], found: Collection[int]) -> dict[int, str]:
    """Return the rows at the end that have a statistic's name as no run has, or lack any label."""
    labels, first = {}, columns[0]
    for row in reversed(range(max(2, len(first) - _LAST_ROWS), len(first))):
        if row in found:
            continue
        own = [c[row] for c in columns if _STATISTIC.match(c[row]) and c.count(c[row]) == 1]
        if own or (not first[row] and first.count("") == 1):
            labels[row] = own[0] if own else ""
        elif row - 1 in found and is_word(first[row]):
            labels[row] = first[row]  # a statistic in a language that is not listed
        else:
            break
    return labels


def _among_identifiers(column: Cells) -> list[int]:
    """Return the rows with a statistic's name, in a column of run numbers, dates or settings."""
    if not re.search(r"[^\d\n.,eE+-]", "\n".join(column)):
        return []
    counts = Counter(column)
    names = {cell for cell in counts if _STATISTIC.match(cell) and not cell[-1].isdigit()}
    if not names:
        return []
    names |= {cell for cell in counts if _QUANTILE.fullmatch(cell) and "count" in names}
    others = [cell for cell in counts if cell and cell not in names]
    if not others:  # then it is a column of categories, unless most of it is blank
        names = {name for name in names if _STATISTIC.fullmatch(name.rstrip(":. "))}
        is_identifiers = counts[""] > sum(counts[name] for name in names)
    else:
        is_identifiers = 2 * sum(bool(_DIGIT.search(cell)) for cell in others) > len(others)
    # A setting may be 1, 2 or max. Identifiers do not recur, and statistics come last.
    is_setting = all(map(_IS_EXTREME, names)) and (
        not others or len(counts) < len(column) or {*column[-len(names) :]} != names
    )
    if is_setting or not is_identifiers:
        return []
    return [row for row, cell in enumerate(column) if cell in names]


def _is_calculated(row: int, label: str, runs: Sequence[int], columns: Sequence[Cells]) -> bool:
    """Whether one formula gives all of the row's numbers from the runs, to the digits shown."""
    formulas, tested = [np.min, np.max] if _IS_EXTREME(label) else list(_FORMULAS), 0
    for column in columns:
        if not is_number(column[row]):
            continue
        values = np.array([float(plain(column[run])) for run in runs if is_number(column[run])])
        if len(values) < 2:
            continue
        text = plain(column[row])
        mantissa, _, exponent = text.lower().partition("e")
        step = 10.0 ** min(int(exponent or 0) - len(mantissa.partition(".")[2]), 300)
        slack = 0.51 * step + 1e-9 * abs(float(text))
        with np.errstate(all="ignore"):
            formulas = [f for f in formulas if abs(f(values) - float(text)) <= slack]
        tested += bool(np.ptp(values))
    return bool(formulas) and tested >= (1 if label else 2)
