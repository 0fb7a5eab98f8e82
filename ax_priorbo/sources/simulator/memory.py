"""What one study has learnt from its calls of a simulator. It is saved with the study."""

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from ax_priorbo.sources.simulator.fit import Fit


class Row(NamedTuple):
    """One call: its setting, its constants on the scale of `Fit.centre`, and what it gave."""

    setting: Mapping[str, Any]
    constants: tuple[float, ...]
    metrics: Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class Memory:
    """A simulator as a study knows it after some trials.

    Attributes:
        digest: Of those trials and the search space; `trials` is their number.
        updates: How many memories came before this one.
        spent: The calls that it took to make this one.
        design: Rows that are spread over the search space.
        path: Rows from earlier searches, and at the tested settings.
        asked: Rows from the searches since. This list grows.
        forecasts: By trial, the metrics that draws of the constants gave before they had seen it.
    """

    fit: Fit
    digest: str = ""
    trials: int = 0
    updates: int = 0
    spent: int = 0
    design: Sequence[Row] = ()
    path: Sequence[Row] = ()
    asked: list[Row] = field(default_factory=list)
    forecasts: Mapping[int, Sequence[Mapping[str, float]]] = field(default_factory=dict)

    @property
    def constants(self) -> tuple[float, ...]:
        """Those of a row that is up to date."""
        return tuple(self.fit.centre.tolist())

    @property
    def rows(self) -> list[Row]:
        """All of them, the oldest first."""
        return [*self.design, *self.path, *self.asked]

    def to_text(self) -> str:
        """Return it as packed JSON. This is part of the save format."""
        plain = vars(self) | {"fit": self.fit.to_json(), "forecasts": [*self.forecasts.items()]}
        return base64.b64encode(zlib.compress(json.dumps(plain).encode(), 1)).decode("ascii")

    @classmethod
    def from_text(cls, text: str) -> Self:
        """Undo `to_text`."""
        data = json.loads(zlib.decompress(base64.b64decode(text)))
        for kind in ("design", "path", "asked"):
            data[kind] = [Row(setting, tuple(at), metrics) for setting, at, metrics in data[kind]]
        return cls(
            **data | {"fit": Fit.from_json(data["fit"]), "forecasts": dict(data["forecasts"])}
        )
