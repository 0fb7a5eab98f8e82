"""What a results sheet has no place for: why each setting was suggested, and the runs' order."""

import json
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ax.api.types import TParameterization

from ax_priorbo.commands.results_sheet import Entry
from ax_priorbo.commands.sheet_lock import OWN_FOLDER
from ax_priorbo.engine.record.trials import Notes
from ax_priorbo.storage.files import replace_file
from ax_priorbo.storage.registry import FORMAT_VERSION, check_version

_ROUNDING = 0.01


class Seen(NamedTuple):
    """A run as the sheet last showed it, or as it was suggested."""

    setting: TParameterization
    means: dict[str, float]


class Journal:
    """It lies in a folder beside the study's TOML file, and counts the runs in their order.

    Attributes:
        history: By place. A journal of an earlier release knows only those that it suggested.
    """

    def __init__(self, study: Path) -> None:
        self._path = study.parent / OWN_FOLDER / f"{study.name}.json"
        self._entries: dict[str, Any] = {}
        self.history: dict[int, Seen] = {}
        if not self._path.exists():
            return
        try:
            content = json.loads(self._path.read_bytes())
            version = content["version"]
            self._entries = {row: (dict(s), dict(r)) for row, (s, r) in content["rows"].items()}
            if "runs" in content:
                self.history = {i: Seen(*map(dict, run)) for i, run in enumerate(content["runs"])}
            else:
                places = sorted(map(int, self._entries))
                self.history = {i: Seen(self._entries[str(i)][0], {}) for i in places}
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise ValueError(
                f"{self._path} is damaged. Delete it; no result is lost by that."
            ) from error
        check_version(version, str(self._path))

    def notes(self, place: int, setting: TParameterization) -> Notes:
        """Return the notes of the suggestion for this place, if that is what was run."""
        suggested, notes = self._entries.get(str(place), ({}, {}))
        return notes if are_alike(suggested, setting) else {}

    def note(self, place: int, setting: TParameterization, notes: Notes) -> None:
        """Remember a suggestion."""
        self._entries[str(place)] = (setting, notes)

    def keep(self, runs: Sequence[Entry], suggested: Sequence[TParameterization]) -> None:
        """Write the journal, with these runs and then these settings as its history."""
        seen = [*(Seen(run.setting, run.means) for run in runs), *(Seen(s, {}) for s in suggested)]
        content = {"version": FORMAT_VERSION, "rows": self._entries, "runs": seen}
        try:
            self._path.parent.mkdir(exist_ok=True)
            replace_file(self._path, json.dumps(content))
        except OSError as error:
            warnings.warn(
                f"Cannot keep {self._path} ({error}), which replication and a sorted sheet need.",
                stacklevel=2,
            )


def are_alike(suggested: TParameterization, run: TParameterization) -> bool:
    """Whether the run is the suggested one, but for rounding."""
    return all(_alike(suggested.get(name), value) for name, value in run.items())


def _alike(suggested: object, run: object) -> bool:
    if isinstance(suggested, float) and isinstance(run, float):
        return math.isclose(suggested, run, rel_tol=_ROUNDING, abs_tol=1e-9)
    return suggested == run
