"""The keys of a study file that are arguments of `prior_strategy`."""

from collections.abc import Mapping
from typing import Any

from ax_priorbo.commands.toml_text import Kinds, choose
from ax_priorbo.engine import checks

STRATEGY_KEYS: Kinds = {
    **dict.fromkeys(("method", "replication"), str),
    **dict.fromkeys(("initial_trials", "budget", "seed"), int),
    **dict.fromkeys(("confidence", "tolerance", "safety"), (int, float)),
    "context": list,
    "drift": bool,
    "max_step": dict,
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
        if key in ("initial_trials", "budget", "seed"):
            checks.whole_number(key, value, least=int(key == "budget"))
        elif key in ("confidence", "safety"):
            checks.share(key, value)
        elif key == "tolerance":
            checks.amount(key, value)
        elif key == "context":
            checks.texts(key, value, example="sun")
        elif key == "max_step":
            for name, step in value.items():
                checks.amount(f"max_step of {name!r}", step)
    if "safety" in options and not has_limits:
        raise ValueError(
            "safety is the probability of meeting the outcome constraints, but there are none. "
            'Add a line such as outcome_constraints = ["heat <= 3"].'
        )
