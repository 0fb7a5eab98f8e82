"""How far the settings may move from one trial to the next."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from ax_priorbo.engine.errors import InvalidInputError
from ax_priorbo.engine.record.parameters import Choice, Range, Setting
from ax_priorbo.engine.record.space import SearchSpace

_ROUNDING = 1e-9  # of a step; three levels of 0.1 are 0.30000000000000004


@dataclass(frozen=True)
class Reach:
    """The settings within one step of another.

    Attributes:
        max_step: By parameter, in its own units.
        origin: The values to step from. A parameter that is switched off has none, and is free.
    """

    max_step: Mapping[str, float]
    origin: Mapping[str, float]

    @classmethod
    def around(cls, max_step: Mapping[str, float], values: Mapping[str, object]) -> "Reach":
        """Return the reach from a trial's values."""
        numbers = {n: v for n, v in values.items() if n in max_step and isinstance(v, int | float)}
        return cls(max_step, numbers)

    def steps_to(self, setting: Setting) -> int:
        """Return how many trials it takes at least to get there; 1 if it is within reach."""
        shares = [
            abs(float(setting[name]) - value) / self.max_step[name]
            for name, value in self.origin.items()
            if name in setting
        ]
        return max(math.ceil(max(shares, default=0) - _ROUNDING), 1)

    def intervals(self, space: SearchSpace, steps: int = 1) -> dict[str, tuple[float, float]]:
        """Return each parameter's lowest and highest value within so many steps.

        The first is above the second if the space allows none.
        """
        return {
            name: _allowed_within(space.tunable[name], value, steps * self.max_step[name])
            for name, value in self.origin.items()
        }

    def check_can_reach(self, space: SearchSpace, pinned: Setting) -> None:
        """Refuse a trial that no step can make."""
        for name, (low, high) in self.intervals(space).items():
            said = f"{name!r} was {self.origin[name]:g} in the latest trial, and max_step lets it "
            said += f"move by {self.max_step[name]:g}"
            if name in pinned and self.steps_to({name: pinned[name]}) > 1:
                raise InvalidInputError(
                    f"{said}, so it cannot be fixed at {pinned[name]!r}. Fix it at a nearer value."
                )
            if low > high:
                raise InvalidInputError(
                    f"{said}, which does not reach the search space. Attach a trial that is "
                    "nearer, or widen the parameter."
                )


def check_steps(max_step: Mapping[str, float], space: SearchSpace) -> None:
    """Refuse steps that mean nothing in this space, or that would put values out of reach."""
    for name, step in max_step.items():
        if (parameter := space.tunable.get(name)) is None:
            raise InvalidInputError(
                f"max_step names {name!r}. Choose among the parameters that are being tuned: "
                f"{list(space.tunable)}."
            )
        if parameter.input.categories:
            raise InvalidInputError(
                f"max_step names {name!r}, whose values are not ordered numbers. Leave it out."
            )
        if isinstance(parameter, Range):
            gap = parameter.step
        else:
            gap = max(above - below for below, above in pairwise(sorted(parameter.values)))
        if gap > step * (1 + _ROUNDING):
            raise InvalidInputError(
                f"max_step lets {name!r} move by {step:g}, but its values are up to {gap:g} apart. "
                "Allow at least that."
            )


def _allowed_within(parameter: Range | Choice, value: float, step: float) -> tuple[float, float]:
    # A grid's rounding must not cost a level; a range's must not exceed the step.
    is_grid = isinstance(parameter, Choice) or parameter.step > 1e-6 * step
    step *= 1 + _ROUNDING / 2 if is_grid else 1 - _ROUNDING
    if isinstance(parameter, Choice):
        near = [level for level in parameter.values if abs(level - value) <= step]
        return min(near, default=math.inf), max(near, default=-math.inf)
    low, high = value - step, value + step
    if spacing := parameter.step:
        low, high = math.ceil(low / spacing) * spacing, math.floor(high / spacing) * spacing
    return max(low, parameter.lower), min(high, parameter.upper)
