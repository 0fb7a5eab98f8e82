"""How far a method's model and acquisition function rest on each simulation."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import torch
from torch import Tensor

from ax_priorbo.engine.candidates.acquisition_factory import AcquisitionFactory

NO_SIMULATION = "no simulation"


def trust_columns(factories: Sequence[AcquisitionFactory]) -> dict[str, dict[str, Any]]:
    """Return `{column: {simulation: value}}`; for several models, their mean weight."""
    reports = []
    for factory in (part for whole in factories for part in _of_inputs(whole)):
        sources = factory.model.data.sources
        names = [*(sources.names if sources else ()), NO_SIMULATION]
        reports.append({k: dict(zip(names, v, strict=True)) for k, v in _columns(factory).items()})
    if len(reports) == 1:
        return reports[0]
    return {"weight": pd.DataFrame([r["weight"] for r in reports]).fillna(0).mean().to_dict()}


def _of_inputs(factory: AcquisitionFactory) -> list[AcquisitionFactory]:
    """Return those of a formula's inputs, of which a simulation may have only some."""
    return [AcquisitionFactory(part, factory.kind) for part in factory.model.inputs] or [factory]


def _columns(factory: AcquisitionFactory) -> dict[str, list[Any]]:
    """Return a value for each simulation, then one for none."""
    members, is_scored = factory.model.members, factory.model.spec.kind.is_scored

    def by_simulation(weights: Tensor) -> Tensor:
        shares = weights @ members.shares
        return torch.cat([shares, (1 - shares.sum()).clamp_min(0).view(1)])

    columns = {"weight": by_simulation(members.committee.weights)}
    if is_scored:
        columns |= {**members.scores, "used": by_simulation(factory.weights)}
    if factory.kind.is_guided:
        guidance = factory.model.guidance
        columns["alpha"] = torch.cat([guidance.of_best(), guidance.alpha.new_zeros(1)])
        columns["guided_score"] = torch.cat([guidance.score, guidance.unguided])
        if not is_scored:  # its only model knows no simulation
            columns["weight"] = columns["guided_score"].softmax(dim=0)
    lists = {name: values.tolist() for name, values in columns.items()}
    if is_scored:  # each simulation's strongest member, then the standard GP
        weights = members.committee.weights.unsqueeze(-1).where(members.shares > 0, -1)
        lists["member"] = [members.kinds[i] for i in (*weights.argmax(dim=0).tolist(), 0)]
    return lists
