"""The replication rules that a study can name, with their settings."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Literal

from ax_priorbo.engine import checks
from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.replication import rules
from ax_priorbo.replication.rounds import Rule

RuleName = Literal["auto", "fixed", "ocba", "inc", "inc+", "doubling"]

# Each rule with its defaults, from Moosbauer's table 4.4.
_RULES: dict[str, tuple[Callable[..., rules.Play] | None, dict[str, int]]] = {
    "auto": (None, {}),
    "fixed": (rules.fixed, {"runs": 5}),
    "ocba": (rules.ocba, {"runs": 2, "extra": 3}),
    "inc": (rules.race, {}),
    "inc+": (rules.race, {"challengers": 5}),
    "doubling": (rules.doubling, {"runs": 2}),
}


@dataclass(frozen=True)
class Replication:
    """A replication rule with its settings; see docs/noise.md.

    Attributes:
        rule: Its name.
        runs: Of each new setting: 5 for `fixed`, 2 for `ocba`, and at first 2 for `doubling`.
        extra: The runs that `ocba` hands out after each new setting, 3.
        challengers: The earlier settings that `inc+` races in each round, 5.
        identification: The share of the budget kept for reaching `confidence`. `auto` chooses it
            as it goes, and the other rules keep 0.2.
    """

    rule: RuleName
    _: KW_ONLY
    runs: int | None = None
    extra: int | None = None
    challengers: int | None = None
    identification: float | None = None

    def __post_init__(self) -> None:
        checks.one_of("replication", self.rule, list(_RULES))
        defaults = _RULES[self.rule][1]
        for name in ("runs", "extra", "challengers"):
            value = getattr(self, name)
            if name in defaults:
                least = 2 if (self.rule, name) == ("ocba", "runs") else 1
                value = defaults[name] if value is None else value
                object.__setattr__(self, name, checks.whole_number(name, value, least=least))
            elif value is not None:
                raise InvalidInputError(f"The rule {self.rule!r} takes no {name}. Leave it out.")
        if self.identification is not None:
            kept = checks.share("identification", self.identification)
            object.__setattr__(self, "identification", kept)

    @property
    def play(self) -> Rule | None:
        """The rule that works from sample means; None if the joint posterior decides."""
        play, defaults = _RULES[self.rule]
        return play and partial(play, **{name: getattr(self, name) for name in defaults})
