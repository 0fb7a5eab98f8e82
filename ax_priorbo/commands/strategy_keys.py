"""The keys of a study file that are arguments of `prior_strategy`."""

from collections.abc import Mapping
from typing import Any

from ax_priorbo.commands.toml_text import Kinds, choose
from ax_priorbo.engine.checks import whole_number
from ax_priorbo.engine.declaration import declared
from ax_priorbo.engine.plan import Plan
from ax_priorbo.engine.plant import PlantOptions

_DECLARED = {key: option for key, option in declared(Plan, PlantOptions).items() if option.in_file}
STRATEGY_KEYS: Kinds = {"method": str, "replication": str, "seed": int} | {
    key: option.in_file for key, option in _DECLARED.items()
}

# The engine's own tables need torch. A test keeps these equal to them.
_LENZ = ("pik-ei", "pik-wmei", "pik-mlei", "pik-pgei", "wmk-ei", "wmk-mlei", "wmk-pgei", "sek-pgei")
NAMES = {
    "method": [
        *("auto", "plain"),
        *(name + suffix for name in _LENZ for suffix in ("", "-m")),
        *("prior-mean", "kgcp", "ensemble", "sko", "spo", "spo-ocba", "smac", "spo+"),
    ],
    "replication": ["auto", "fixed", "ocba", "inc", "inc+", "doubling"],
}
WITHOUT_TABLES = ("plain", "sko", "spo", "spo-ocba", "smac", "spo+")


def check_strategy(options: Mapping[str, Any], *, has_limits: bool) -> None:
    """Refuse a value that is wrong by itself. `prior_strategy` judges how they go together."""
    for key, value in options.items():
        if key in NAMES and value not in NAMES[key]:
            raise ValueError(f"Unknown {key} {value!r}. {choose(value, NAMES[key])}")
        if key in _DECLARED:
            _DECLARED[key].check(key, value)
    whole_number("seed", options.get("seed", 0), least=0)
    if "safety" in options and not has_limits:
        raise ValueError(
            "safety is the probability of meeting the outcome constraints, but there are none. "
            'Add a line such as outcome_constraints = ["heat <= 3"].'
        )
