"""How a study spends its trials: replication, budget, safety and the confidence at the end."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Literal

from ax.exceptions.core import UserInputError

from ax_priorbo.replication import rules
from ax_priorbo.replication.rounds import Rule
from ax_priorbo.strategy import checks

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
_THESIS_IDENTIFICATION = 0.2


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
                raise UserInputError(f"The rule {self.rule!r} takes no {name}. Leave it out.")
        if self.identification is not None:
            kept = checks.share("identification", self.identification)
            object.__setattr__(self, "identification", kept)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The arguments of `prior_strategy` with these names."""

    replication: Replication | None = None
    budget: int | None = None
    confidence: float | None = None
    tolerance: float | None = None
    safety: float | None = None

    @classmethod
    def checked(
        cls,
        replication: RuleName | Replication | None,
        budget: int | None,
        confidence: float | None,
        tolerance: float | None,
        safety: float | None,
    ) -> "Plan":
        """Build the plan from user input."""
        if replication is None and confidence is not None:
            replication = "auto"
        if replication is not None and not isinstance(replication, Replication):
            replication = Replication(replication)
        plan = cls(
            replication=replication,
            budget=None if budget is None else checks.whole_number("budget", budget, least=1),
            confidence=None if confidence is None else checks.share("confidence", confidence),
            tolerance=None if tolerance is None else checks.amount("tolerance", tolerance),
            safety=None if safety is None else checks.share("safety", safety),
        )
        if replication and replication.identification and confidence is None:
            raise UserInputError("identification keeps trials for reaching a confidence. Give one.")
        if confidence is not None and budget is None:
            if plan.kept_share is not None:
                raise UserInputError(
                    "This replication identifies in the last part of the budget. Give a budget, "
                    "or use replication='auto', which chooses the moment itself."
                )
            if plan.tolerance == 0:
                raise UserInputError(
                    "With tolerance=0 the study might never end. Give a budget or a tolerance."
                )
        return plan

    @property
    def is_auto(self) -> bool:
        """Whether the joint posterior decides on replicates."""
        return self.replication is not None and self.replication.rule == "auto"

    @property
    def rule(self) -> Rule | None:
        """The rule that works from sample means, if there is one."""
        if self.replication is None:
            return None
        play, defaults = _RULES[self.replication.rule]
        return play and partial(
            play, **{name: getattr(self.replication, name) for name in defaults}
        )

    @property
    def kept_share(self) -> float | None:
        """The share of the budget for identification, if that is fixed in advance."""
        if self.replication is None or self.confidence is None:
            return None
        return self.replication.identification or (None if self.is_auto else _THESIS_IDENTIFICATION)

    @property
    def identifies(self) -> bool:
        """Whether the study ends by replicating alone."""
        return self.confidence is not None or (self.is_auto and self.budget is not None)
