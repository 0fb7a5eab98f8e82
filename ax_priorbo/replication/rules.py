"""Moosbauer's replication rules (sections 2.2, 3.1 and 3.2).

A rule plays one *round*: the runs that follow the proposal of a new setting. It is a generator that
yields a list of settings to run, which may go side by side, and is sent the tally once their
results are in. Its first list goes alongside the new setting's first run. `rounds.py` replays it.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ax_priorbo.arrays import Mask
from ax_priorbo.replication.ocba import ocba_allocation
from ax_priorbo.replication.tally import Tally

Play = Generator[list[int], Tally, None]


class Round(NamedTuple):
    """What a rule knows as it starts.

    Attributes:
        new: The proposed setting.
        before: The results of earlier trials.
        previous: The latest setting proposed before that has a result, if any.
        allowed: Which settings may run again.
        seed: For the rule's random choices.
    """

    new: int
    before: Tally
    previous: int | None
    allowed: Mask
    seed: int


def fixed(start: Round, *, runs: int) -> Play:
    """Algorithm 3: the new setting has `runs` runs in all."""
    yield [start.new] * (runs - 1)


def ocba(start: Round, *, runs: int, extra: int) -> Play:
    """Algorithm 4: the new setting has `runs` runs, then `extra` go where rule 3.1 wants them."""
    tally = yield [start.new] * (runs - 1)
    if (tally.contending & start.allowed).any():
        allocation = ocba_allocation(tally, extra, allowed=start.allowed)
        yield np.repeat(np.arange(len(allocation)), allocation).tolist()


def doubling(start: Round, *, runs: int) -> Play:
    """SPO: the new setting and the best each get b runs; b doubles when a new setting has lost."""
    before, previous = start.before, start.previous
    if previous is not None:
        runs = max(runs, int(before.counts[previous])) * (1 if previous == before.best else 2)
    yield [start.new] * (runs - 1) + [before.best] * runs * bool(before.contending.any())


def race(start: Round, *, challengers: int = 0) -> Play:
    """Algorithms 6 (inc) and, with `challengers`, 5 (inc+).

    The champion runs once more. Then earlier settings, drawn in proportion to 1 / rank, and the new
    one each run 1, 2, 4... times until they fall behind the champion or have as many runs.
    """
    before = start.before
    if not before.contending.any():
        return
    ranked = np.argsort(-before.means, kind="stable")
    others = ranked[(before.contending & start.allowed)[ranked] & (ranked != before.champion)]
    # Sorting by exponential waiting times draws without replacement.
    waits = np.random.default_rng(start.seed).exponential(np.arange(1, len(others) + 1))
    tally = yield [before.champion]
    for challenger in [*others[waits.argsort()[:challengers]].tolist(), start.new]:
        champion, size = tally.champion, 1
        if challenger != start.new:
            tally = yield [challenger]
        while (
            tally.means[challenger] >= tally.means[champion]
            and (behind := int(tally.counts[champion] - tally.counts[challenger])) > 0
        ):
            size *= 2
            tally = yield [challenger] * min(size, behind)
