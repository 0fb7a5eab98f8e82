"""Why each setting was suggested, which a results sheet has no place for but the strategy needs."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

from ax.api.types import TParameterization

from ax_priorbo.engine.record.trials import Notes
from ax_priorbo.storage.files import replace_file
from ax_priorbo.storage.registry import FORMAT_VERSION, check_version

_ROUNDING = 0.01


class Journal:
    """The notes of a study's suggestions, by row, in a folder beside its TOML file."""

    def __init__(self, study: Path) -> None:
        self._path = study.parent / ".ax-priorbo" / f"{study.name}.json"
        self._entries: dict[str, Any] = {}
        if not self._path.exists():
            return
        try:
            content = json.loads(self._path.read_bytes())
            version = content["version"]
            self._entries = {row: (dict(s), dict(r)) for row, (s, r) in content["rows"].items()}
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise ValueError(
                f"{self._path} is damaged. Delete it; no result is lost by that."
            ) from error
        check_version(version, str(self._path))

    def notes(self, row: int, setting: TParameterization) -> Notes:
        """Return the notes of the suggestion for this row, if that is what was run."""
        suggested, notes = self._entries.get(str(row), ({}, {}))
        return notes if all(_alike(suggested.get(k), v) for k, v in setting.items()) else {}

    def note(self, row: int, setting: TParameterization, notes: Notes) -> None:
        """Remember a suggestion."""
        self._entries[str(row)] = (setting, notes)

    def keep(self) -> None:
        """Write the journal."""
        try:
            self._path.parent.mkdir(exist_ok=True)
            replace_file(self._path, json.dumps({"version": FORMAT_VERSION, "rows": self._entries}))
        except OSError as error:
            warnings.warn(
                f"Cannot keep {self._path} ({error}), which replication needs.", stacklevel=2
            )


def _alike(suggested: object, run: object) -> bool:
    if isinstance(suggested, float) and isinstance(run, float):
        return math.isclose(suggested, run, rel_tol=_ROUNDING, abs_tol=1e-9)
    return suggested == run
