"""Say where the recommended setting lies at the edge of what is allowed."""

from collections.abc import Iterator

from ax_priorbo.analysis.digits import percent, rounded, spelt
from ax_priorbo.analysis.view import View
from ax_priorbo.engine.record.objectives import Limit
from ax_priorbo.engine.record.parameters import Tunable, Value

_CLOSE_TO_BOUND = 0.01  # of a parameter's range


def at_bounds(view: View) -> list[str]:
    """Return a sentence on the parameters at their bounds, and one on those that a rule stops."""
    space, units, bounded, stopped = view.record.space, view.units, [], []
    for name, parameter in space.tunable.items():
        if (
            name not in view.centre
            or name in (*space.held, *space.context)
            or not _has_inside(parameter)
        ):
            continue
        blocked = []
        for side, (end, gap, step) in zip(("lower", "upper"), _ways(view, parameter), strict=True):
            if gap <= _CLOSE_TO_BOUND:
                bound = units.amount(spelt(space.tidy({name: end})[name]), name)
                where = "close to" if gap else "at"
                bounded.append(f"{units.bare(name)} is {where} its {side} bound, {bound}")
            elif space.catalogue is None and not space.allows({**view.centre, name: step}):
                blocked.append("lowered" if side == "lower" else "raised")
        if len(blocked) == 1:  # an equality blocks both ways everywhere, which is no news
            stopped.append(f"{units.bare(name)} cannot be {blocked[0]}")
    sentences = []
    if bounded:
        advice = "A better setting may lie beyond, so widen the range if the plant allows it."
        sentences.append(f"{'; '.join(bounded)}. {advice}")
    if stopped:
        sentences.append(f"The setting lies on a parameter constraint: {'; '.join(stopped)}.")
    return sentences


def at_limits(view: View) -> tuple[str, bool]:
    """Return what to expect of a limited quantity, and whether its limit matters to the pick."""
    assert view.pick is not None
    assert view.pick.best is not None
    of_limits = dict(zip(view.config.limits, view.pick.best.constraints, strict=True))
    limits = sorted(view.config.limits_on(view.quantity), key=lambda limit: limit.bound)
    standings, name, units = [of_limits[limit] for limit in limits], view.name, view.units
    expected, ends = standings[0].estimate, standings[0].interval
    mean, low, high = (rounded(value, ends[1] - ends[0]) for value in (expected, *ends))
    run = view.predicted([view.centre], one_run=True).iloc[0]
    # The model is fitted to each setting's mean, so repeats may scatter more than it expects.
    scatter = 1.96 * view.runs.groupby("arm")["value"].var().mean() ** 0.5
    may_break = any(
        run["low"] < bound < run["high"] or abs(expected - bound) < scatter for bound in view.bounds
    )
    binds = any(_holds_back(view, limit) for limit in limits)
    bounds = " and ".join(units.amount(spelt(bound), name) for bound in sorted(view.bounds))
    words = (
        f"Expect {units.bare(name)} to average {units.amount(mean, name)} ({low} to {high}); its "
        f"{'limits are' if view.bounds[1:] else 'limit is'} {bounds}."
    )
    if len(of_limits) > 1:  # that of a lone limit is told with the confidence
        chances = " and ".join(percent(standing.chance) for standing in standings)
        words += f" The chance of meeting {'them' if limits[1:] else 'it'} on average is {chances}."
    if may_break:
        words += " The setting sits on the limit, and single runs may break it."
    if binds:
        words += " The limit holds the result back: better runs broke it."
    return words, may_break or binds


def _holds_back(view: View, limit: Limit) -> bool:
    assert view.pick is not None
    assert view.pick.best is not None
    if view.surrogates.changes:  # the better runs may have had better conditions
        return False
    objective, expected = view.config.objective, view.pick.best.mean
    return any(
        limit.margin_in(run) < 0 < objective.sign * (objective.of(run)[0] - expected)
        for run in view.record.outcomes
    )


def _has_inside(parameter: Tunable) -> bool:
    return not parameter.input.categories and (
        parameter.levels is None or len(parameter.levels) > 2
    )


def _ways(view: View, parameter: Tunable) -> Iterator[tuple[Value, float, Value]]:
    """Yield downwards and upwards: the bound, the share of the range left, and a small step."""
    (low, high), x = parameter.input.bounds, parameter.coordinate(view.centre[parameter.name])
    for end, direction in ((low, -1), (high, 1)):
        step = x + direction * _CLOSE_TO_BOUND * (high - low)
        if parameter.levels is not None:
            further = parameter.levels[direction * (parameter.levels - step) >= 0]
            step = min(further.tolist(), key=lambda level: abs(level - x), default=end)
        yield parameter.value_at(end), abs(end - x) / (high - low), parameter.value_at(step)
