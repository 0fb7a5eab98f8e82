"""Try the very rows that did best in tables too rugged to emulate."""

import torch
from torch import Tensor

from ax_priorbo.engine.candidates.domain import Domain
from ax_priorbo.engine.surrogates.training_data import TrainingData

_MOST_TABLES = 4  # with more, their emulators' errors average out
_MOST_ROUNDS = 3
_SAME_ROW = 1e-3


def untried_best_row(data: TrainingData, domain: Domain, taken: Tensor) -> Tensor:
    """Return the next `1 x d` row that is worth a trial, or `0 x d`.

    Each rugged table gets a trial at its best row. They get another round at their next rows
    only if the last round has given the best result so far.
    """
    tables, nothing = data.tables, taken[:0]
    if tables is None or len(tables.emulators) > _MOST_TABLES:
        return nothing
    rugged = [
        rows for rows, e in zip(tables.ranked_rows(), tables.emulators, strict=True) if e.is_rugged
    ]
    if 2 * len(rugged) <= len(tables.emulators):
        return nothing
    usable = [_allowed(rows, domain) for rows in rugged]
    for place in range(_MOST_ROUNDS):
        rows = torch.cat([rows[place : place + 1] for rows in usable])
        if len(untried := rows[domain.distance(rows, taken) > _SAME_ROW]):
            return untried[:1]
        if domain.distance(data.X[data.Y.argmax(), None], rows) > _SAME_ROW:
            break
    return nothing


def _allowed(rows: Tensor, domain: Domain) -> Tensor:
    """A rugged table says nothing of the points beside its rows, so none is moved to fit."""
    snapped = domain.snap(rows)
    return domain.permitted(snapped[(snapped - rows).abs().amax(dim=-1) <= _SAME_ROW])
