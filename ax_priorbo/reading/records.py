"""Read a table from JSON or JSON lines."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ax_priorbo.reading.notes import Notes
from ax_priorbo.reading.size import check_shape

_REMEDY = 'Write it as a list of records, such as [{"gain": 1.5, "power": 7.2}, ...].'


def json_table(text: str, path: Path, notes: Notes) -> pd.DataFrame:
    """Return records, named columns or any form that pandas writes. Nested names get dots."""
    try:
        table = _table(_parsed(text, path), path, notes)
    except RecursionError as error:
        raise ValueError(f"{path} is nested too deeply for a table. {_REMEDY}") from error
    if table is None:
        raise ValueError(f"{path} is JSON, but holds no table with named columns. {_REMEDY}")
    return table


def _parsed(text: str, path: Path) -> Any:
    decoder, values, end = json.JSONDecoder(), [], 0
    try:
        while (start := _next_value(text, end)) < len(text):
            value, end = decoder.raw_decode(text, start)
            values.append(value)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path}, line {error.lineno} is not valid JSON ({error.msg}). Mend or remove it."
        ) from error
    return values[0] if len(values) == 1 else values


def _next_value(text: str, place: int) -> int:
    while place < len(text) and text[place].isspace():
        place += 1
    return place


def _table(data: Any, path: Path, notes: Notes) -> pd.DataFrame | None:
    if _all_are(data, list, dict):
        records = [_flat(record) for record in data]
        check_shape(len(records), len({name for record in records for name in record}), str(path))
        return pd.DataFrame(records)
    if _all_are(data, list, list):
        return _from_rows(data[0], data[1:], path)
    if not isinstance(data, dict):
        return None
    if _all_are(data.get("data"), list, list) and "columns" in data:
        return _from_rows(data["columns"], data["data"], path)
    if _all_are(data, dict, dict) and all(map(_is_scalar, _flat(data).values())):
        # By column, the inner keys count the rows; by row, they are names.
        by_column = all(key.isdigit() for inner in data.values() for key in inner)
        return pd.DataFrame(data) if by_column else _table([*data.values()], path, notes)
    return _within(_flat(data), path, notes)


def _within(data: dict[str, Any], path: Path, notes: Notes) -> pd.DataFrame | None:
    """Return the one list of records among an object's entries, or else its lists as columns."""
    lists = {key: value for key, value in data.items() if isinstance(value, list) and value}
    nested = [k for k, v in lists.items() if not _is_scalar(v[0]) and not k.startswith("schema.")]
    if len(nested) > 1:
        raise ValueError(f"{path} holds several tables, {nested}. Give each its own file.")
    if nested:
        table, used = _table(lists[nested[0]], path, notes), nested
    elif lists:
        lengths = {key: len(value) for key, value in lists.items()}
        if len({*lengths.values()}) > 1:
            raise ValueError(f"{path} has lists of unequal lengths, {lengths}. {_REMEDY}")
        table, used = pd.DataFrame(lists), [*lists]
    else:
        return pd.DataFrame([data]) if data else None  # JSON lines, with only one so far
    if skipped := [key for key in data if key not in used]:
        notes.add(f"Skipped the entries {skipped}.", warn=False)
    return table


def _from_rows(names: Any, rows: list[list[Any]], path: Path) -> pd.DataFrame | None:
    if not _all_are(names, list, str):
        return None
    for number, row in enumerate(rows, start=1):
        if len(row) != len(names):
            raise ValueError(
                f"{path}, row {number} has {len(row)} cells, but there are {len(names)} names. "
                "Mend or remove it."
            )
    return pd.DataFrame(rows, columns=names)


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        is_nested = isinstance(value, dict)
        flat |= _flat(value, f"{prefix}{key}.") if is_nested else {prefix + key: value}
    return flat


def _all_are(data: Any, container: type, kind: type) -> bool:
    if not isinstance(data, container) or not data:
        return False
    items: Any = data.values() if isinstance(data, dict) else data
    return all(isinstance(item, kind) for item in items)


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, list | dict)
