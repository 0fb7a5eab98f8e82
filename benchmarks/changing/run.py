"""A study of a changing plant, as a suite's run."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from benchmarks.changing import plants, studies
from benchmarks.studies import Study

_STUDIES = {"context": studies.in_context, "drifting": studies.drifting, "steady": studies.steady}


@dataclass(frozen=True)
class Changing(Study):
    """Its problem names a plant and how that changes, such as `peak-drifting`."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return a row for each trial and each recommendation."""
        plant, kind = self.problem.split("-")
        rows = _STUDIES[kind](plants.load(plant), self.method, self.seed, self.evaluations)
        return pd.DataFrame(rows)
