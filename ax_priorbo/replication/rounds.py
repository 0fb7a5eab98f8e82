"""Replay a rule against a study's trials, to find the runs that it still wants.

No rule keeps state between suggestions, so a race survives saving, failures and edits. Each round
sees the trials before it and its own, and so several can be under way at once.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ax_priorbo.arrays import Mask
from ax_priorbo.replication.rules import Play, Round
from ax_priorbo.replication.tally import Run, Tally

Rule = Callable[[Round], Play]


class Progress(NamedTuple):
    """Where a round stands. It is over when nothing is `due` and it is not `waiting`."""

    due: list[int]
    waiting: bool


def replay(
    rule: Rule, runs: Sequence[Run], proposal: int, *, contending: Mask, allowed: Mask, seed: int
) -> Progress:
    """Return the progress of the round that the trial numbered `proposal` opened.

    Args:
        rule: One from `rules.py`, with its settings bound.
        runs: All trials in order, less the failed ones, which the rule therefore asks for again.
        proposal: The trial. If it has failed, the round is over.
        contending: Which settings may be picked in the end.
        allowed: Which may run again. A round ends when it needs only others.
        seed: For the rule's random choices.
    """
    seen = [run for run in runs if run.trial < proposal]
    own = [run for run in runs if run.round == proposal]
    if not own or own[0].trial != proposal:
        return Progress([], waiting=False)
    earlier = [run.setting for run in seen if run.round == run.trial and not run.is_pending]
    new, previous = own[0].setting, earlier[-1] if earlier else None
    play = rule(Round(new, Tally.of(seen, contending), previous, allowed, seed + proposal))
    try:
        wanted = [new, *next(play)]
        while True:
            made, own = own[: len(wanted)], own[len(wanted) :]
            missing = Counter(wanted) - Counter(run.setting for run in made)
            due = [setting for setting in missing.elements() if allowed[setting]]
            waiting = any(run.is_pending for run in made)
            if waiting or len(made) < len(wanted):
                return Progress(due[: len(wanted) - len(made)], waiting)
            seen += made
            wanted = play.send(Tally.of(seen, contending))
    except StopIteration:
        return Progress([], waiting=False)


def short_of(least: int, runs: Sequence[Run], allowed: Mask) -> list[int]:
    """Return the runs that give each setting outside the rounds its `least` number."""
    proposed = {run.setting for run in runs if run.round == run.trial}
    counts = Counter(run.setting for run in runs if run.setting not in proposed)
    return [s for s, count in counts.items() if allowed[s] for _ in range(least - count)]
