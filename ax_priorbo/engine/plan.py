"""The options that say how long a study runs and how sure it must be. They need no torch."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from ax_priorbo.engine.checks import amounts, share, whole_number
from ax_priorbo.engine.declaration import Option

Tolerance = float | Mapping[str, float] | None
"""For every objective, or for some by name. The others get the default."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """These arguments of `prior_strategy`."""

    initial_trials: Annotated[int, Option(partial(whole_number, least=0), int)]
    budget: Annotated[int | None, Option(partial(whole_number, least=1), int)] = None
    confidence: Annotated[float | None, Option(share, (int, float))] = None
    tolerance: Annotated[Tolerance, Option(amounts, (int, float, dict), by_name_since=4)] = None
    safety: Annotated[float | None, Option(share, (int, float))] = None
