"""Give a setting the digits that matter, without leaving what the study allows."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, combinations, islice

from ax_priorbo.engine.record.parameters import Range, Setting
from ax_priorbo.engine.record.reach import Reach
from ax_priorbo.engine.record.space import LinearConstraint
from ax_priorbo.engine.study import Study

# The last digit is worth at most this share of a range, and this share of a step or of the way to
# the nearest other setting. So a search that closes in on an optimum gets more digits.
_OF_RANGE, _OF_STEP = 0.002, 0.05
_MORE_DIGITS, _TRIES = 8, 32


def rounded(
    setting: Setting, study: Study, kept: Collection[str], beside: Sequence[Setting] = ()
) -> Setting:
    """Return the shortest setting near this one that may run; at worst, the setting itself.

    Args:
        setting: One that the study has found.
        study: Its bounds, rules and safe region hold.
        kept: The parameters whose values the user gave.
        beside: The runs before and after it, which must stay within `max_step`.
    """
    space = study.record.space
    allowed = [
        short
        for short in _roundings(setting, study, kept, beside)
        if (read := space.read(short)) and space.allows(read)
        if all(_is_kept(rule, short, setting) for rule in space.by_form[0])
    ]
    if allowed and study.options.safety:
        is_safe, *are_safe = study.generator.are_safe([setting, *allowed])
        # A safe start has no safe region yet to stay in.
        if is_safe or any(are_safe):
            allowed = [short for short, safe in zip(allowed, are_safe, strict=True) if safe]
    return space.tidy(allowed[0] if allowed else setting)


def _roundings(
    setting: Setting, study: Study, kept: Collection[str], beside: Sequence[Setting]
) -> Iterator[Setting]:
    """Yield the nearest, then those that round ever more values the other way; then longer ones."""
    max_step, cube = study.options.plant.max_step, study.surrogates.cube
    reaches = [Reach.around(max_step, other) for other in beside]
    others = cube.points([other for other in study.record.settings if other and other != setting])
    gaps = (others - cube.points([setting])).abs().amax(dim=-1).tolist() if len(others) else []
    share = min([_OF_RANGE, *(_OF_STEP * gap for gap in gaps if gap)])
    units = [
        (p, value, min(share * _width(p, value), _OF_STEP * max_step.get(name, math.inf)))
        for name, p in study.record.space.tunable.items()
        if isinstance(p, Range) and name not in kept
        if isinstance(value := setting[name], float) and value not in (p.lower, p.upper)
    ]
    for more in range(_MORE_DIGITS):
        near = {p.name: _near(p, value, unit / 10**more, reaches) for p, value, unit in units}
        either = [name for name, values in near.items() if len(values) > 1]
        turns = chain.from_iterable(combinations(either, n) for n in range(len(either) + 1))
        for turned in islice(turns, _TRIES):
            yield setting | {name: values[name in turned] for name, values in near.items()}


def _width(parameter: Range, value: float) -> float:
    """Return how wide the range would be if its scale were everywhere as it is at this value."""
    low, high = parameter.lower, parameter.upper
    return value * math.log(high / low) if parameter.scale == "log" else high - low


def _near(parameter: Range, value: float, unit: float, reaches: Sequence[Reach]) -> list[float]:
    """Return the round values on either side that are in bounds and in reach, the nearer first."""
    first = -math.floor(math.log10(unit))
    for digits in range(first, first + _MORE_DIGITS):
        nearest = round(value, digits)
        other = round(nearest + math.copysign(10.0**-digits, value - nearest), digits)
        if found := [
            short + 0.0
            for short in (nearest, other)
            if parameter.lower <= short <= parameter.upper
            and all(reach.steps_to({parameter.name: short}) == 1 for reach in reaches)
        ]:
            return found
    return [value]


def _is_kept(rule: LinearConstraint, short: Setting, exact: Setting) -> bool:
    """Ax's tolerance is absolute, so it would let small values, such as farads, break a rule."""

    def excess(setting: Setting) -> float:
        terms = [weight * float(setting[name]) for name, weight in rule.weights.items()]
        over = sum(terms) - rule.bound
        return (abs(over) if rule.is_equality else over) - 1e-14 * sum(map(abs, terms))

    return excess(short) <= max(excess(exact), 0)
