"""What an FMU gets wrong in silence: a step that is too long, and values that it ignores."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from ax_priorbo.fmu.experiment import Experiment
from ax_priorbo.fmu.process import Signals
from ax_priorbo.fmu.processes import Request
from ax_priorbo.sources.base import Scope
from ax_priorbo.sources.simulator.calls import Caller
from ax_priorbo.sources.simulator.fmu_calls import FmuCaller
from ax_priorbo.sources.simulator.memory import Memory

Values = Mapping[str, Any]

_SETTINGS = 3
_TOLERANCE = 0.005  # a signal's mean change, as a share of its range
_BLOWN_UP = 10.0


@contextmanager
def explained(caller: FmuCaller, scope: Scope) -> Iterator[None]:
    """Refuse parameters that the FMU cannot take. If no call works, say why in an FMU's terms."""
    try:
        _check_parameters(caller.experiment, scope)
    except ValueError as error:
        raise ValueError(f"Simulator {caller.name!r}: {error}") from error
    try:
        yield
    except ValueError:
        if caller.has_worked or (cause := caller.first_error) is None:
            raise
        raise ValueError(
            f"Every call of simulator {caller.name!r} failed, the first with "
            f"{type(cause).__name__}: {cause}"
        ) from cause


def _check_parameters(experiment: Experiment, scope: Scope) -> None:
    settings = scope.sample(64, 0)
    middle = {name: sum(ends) / 2 for name, ends in experiment.constants.items()}
    for setting in settings:
        experiment.arguments({**setting, **middle})
    used = {*settings[0], *middle, *experiment.fixed, *experiment.signals}
    if unused := [name for name in experiment.names.mapping if name not in used]:
        raise ValueError(
            f"`names` has {unused}, but the study's parameters are {[*settings[0]]}. Use these "
            "names, or give a value in `fixed` or a range in `constants`."
        )


def allowance(caller: FmuCaller, scope: Scope, calls: int) -> int:
    """Return the most calls that `findings` needs, within a quarter of a suggestion's."""
    needed = 3 * _SETTINGS + 2 * (1 + len(scope.inputs) + len(caller.experiment.fixed))
    return min(needed, calls // 4)


def findings(caller: Caller, memory: Memory, calls: int) -> list[str]:
    """Return warnings from up to so many calls, at settings of the design that have worked."""
    if not (calls and isinstance(caller, FmuCaller)):
        return []
    experiment, limit = caller.experiment, caller.count + calls
    settings = [row.setting for row in memory.design if row.metrics]
    constants = memory.fit.values(memory.fit.centre)
    points = [{**setting, **constants} for setting in settings]
    found = _on_step(caller, points[: min(_SETTINGS, calls // 3)])
    if ignored := _ignored(caller, points, limit):
        found.append(
            f"Changing {ignored} changed none of the FMU's signals. An exporter may build a value "
            "into the code, or overwrite it at the start. Export it as a tunable parameter."
        )
    given = {experiment.names.mapping.get(n, n) for n in (*points[0], *experiment.fixed)}
    idle = {
        name: variable.start
        for name, variable in experiment.inputs.items()
        if name not in experiment.courses and variable.name not in given
    }
    if idle:
        found.append(
            f"At new settings the FMU's inputs stay at {idle}. Give their course in `inputs`, or a "
            "value in `fixed`."
        )
    return found


def _on_step(caller: FmuCaller, points: Sequence[Values]) -> list[str]:
    """An unstable loop magnifies any error, so most settings must agree, or one must blow up."""
    experiment, step = caller.experiment, caller.experiment.step_size

    def traces(size: float) -> list[Signals | None]:
        return caller.traces([partial(experiment.arguments, p, None, size) for p in points])

    usual, others, other = traces(step), traces(step / 2), step / 2
    if not any(others):  # an FMU with a fixed step refuses a part of it
        others, other = traces(2 * step), 2 * step
    changes = sorted(_change(a, b) for a, b in zip(usual, others, strict=True) if a and b)
    if not changes:
        return []
    change, name = changes[-1 if changes[-1][0] >= _BLOWN_UP else len(changes) // 2]
    if change <= _TOLERANCE:
        return []
    amount = f"{change:.1%} of" if change < 1 else "more than"
    return [
        f"The FMU's result depends on the step size: from {step:g} to {other:g} s, {name!r} moves "
        f"by {amount} its range on average. Pass step_size={step / 10:g}, or export it with a "
        "solver of variable step."
    ]


def _change(one: Signals, other: Signals) -> tuple[float, str]:
    """Return the largest change of a signal, and its name."""
    coarse, fine = sorted([one, other], key=lambda signals: len(signals["time"]))
    found = []
    with np.errstate(all="ignore"):
        for name in [*fine][1:]:
            gaps = np.abs(np.interp(fine["time"], coarse["time"], coarse[name]) - fine[name])
            # Rounding must not count as a change of a signal that is constant.
            span = max(np.ptp(fine[name]), 1e-4 * abs(fine[name][0]), 1e-9)
            is_lost = np.isfinite(fine[name][-1]) != np.isfinite(coarse[name][-1])
            change = _BLOWN_UP if is_lost else float(np.nan_to_num(gaps.mean() / span))
            found.append((change, name))
    return max(found)


def _ignored(caller: FmuCaller, points: Sequence[Values], limit: int) -> list[str]:
    """Return the parameters and fixed values that change nothing, at each of two settings."""
    experiment, suspects = caller.experiment, None
    for point in points[:2]:
        moves = _moves(experiment, point, points)
        moves = {name: move for name, move in moves.items() if suspects is None or name in suspects}
        if not moves or caller.count + len(moves) + 1 > limit:
            break
        usual, *others = caller.traces([partial(experiment.arguments, point), *moves.values()])
        suspects = [
            name
            for name, other in zip(moves, others, strict=True)
            if usual and other and all(np.array_equal(usual[n], other[n], True) for n in usual)
        ]
    return suspects or []


def _moves(experiment: Experiment, point: Values, points: Sequence[Values]) -> dict[str, Request]:
    """Return a run for each parameter at another value, and for each fixed value left out."""
    moves: dict[str, Request] = {}
    for name, value in point.items():
        others = (other[name] for other in points if other[name] != value)
        if experiment.names.mapping.get(name, name) and (other := next(others, None)) is not None:
            moves[name] = partial(experiment.arguments, {**point, name: other})
    for name, value in experiment.fixed.items():
        ((own, given),) = experiment.names.start_values({name: value}, "fixed value").items()
        if given != experiment.description.variables[own].start:
            without = copy(experiment)
            without.fixed = {n: v for n, v in experiment.fixed.items() if n != name}
            moves[name] = partial(without.arguments, point)
    return moves
