"""A quantity's results, from Ax's data sets of single metrics."""

import math
from collections import defaultdict
from collections.abc import Sequence

import torch
from botorch.utils.datasets import SupervisedDataset

from ax_priorbo.strategy.goal import Quantity


def dataset_of(
    quantity: Quantity, datasets: Sequence[SupervisedDataset]
) -> SupervisedDataset | None:
    """Return a row for each run that has all of the quantity's metrics; None if there is none."""
    wanted = {term.signature for term in quantity.terms}
    parts = [d for d in datasets if d.outcome_names[0] in wanted and len(d.X)]
    if len(parts) < len(wanted):
        return None
    if len(parts) == 1:
        return parts[0]
    runs: dict[tuple[float, ...], dict[str, tuple[float, float]]] = defaultdict(dict)
    for part in parts:
        assert part.group_indices is not None  # Ax puts the trials there
        sems = torch.full_like(part.Y, torch.nan) if part.Yvar is None else part.Yvar.sqrt()
        rows = torch.column_stack([part.Y, sems, part.group_indices, part.X]).tolist()
        for mean, sem, *run in rows:
            runs[tuple(run)][part.outcome_names[0]] = (mean, sem)
    rows = [(*quantity.of(outcome), *run) for run, outcome in runs.items()]
    table = parts[0].X.new_tensor([row for row in rows if not math.isnan(row[0])])
    if not len(table):
        return None
    return SupervisedDataset(
        table[:, 3:],
        table[:, :1],
        Yvar=table[:, 1:2].square(),
        feature_names=parts[0].feature_names,
        outcome_names=[quantity.name],
        group_indices=table[:, 2].long(),
    )
