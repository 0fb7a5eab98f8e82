"""What a study has shown so far: the setting to use, and which simulations to believe."""

from dataclasses import dataclass

import pandas as pd
import torch
from ax import Client
from ax.api.types import TParameterization
from ax.core import ObservationFeatures
from ax.exceptions.core import DataRequiredError
from scipy.stats import norm
from torch import Tensor

from ax_priorbo.models import Committee
from ax_priorbo.strategy.node import node_of
from ax_priorbo.strategy.settings import NO_SIMULATION

_DRAWS = 4096
_TOLERANCE = 0.01  # of the range of the results


@dataclass(frozen=True, kw_only=True)
class Recommendation:
    """The tested setting that the model expects to be best.

    Attributes:
        parameters: The setting.
        mean: Its expected objective, which draws on its neighbours' results too.
        interval: Where that expectation lies with 95 % probability; one run scatters more.
        runs: How often it was run.
        confidence: The model's probability that no tested setting is better by over `tolerance`.
        tolerance: 1 % of the range of the results, in the objective's units.
    """

    parameters: TParameterization
    mean: float
    interval: tuple[float, float]
    runs: int
    confidence: float
    tolerance: float


def recommend(client: Client) -> Recommendation:
    """Return the best setting among those tested, judged on all results so far."""
    adapter, experiment = node_of(client).current_adapter(), client._experiment
    surrogate = adapter.generator.surrogate
    results = adapter.get_training_data(filter_in_design=True).observation_data
    runs: dict[str, int] = {}
    if adapter.can_predict:
        names = (
            results["mean", surrogate.goal.signature].dropna().index.get_level_values("arm_name")
        )
        runs = {str(name): int(count) for name, count in names.value_counts(sort=False).items()}
    arms = [experiment.arms_by_name[name] for name in runs]
    arms = [arm for arm in arms if experiment.search_space.check_membership(arm.parameters)]
    if not arms:
        raise DataRequiredError(
            f"There is nothing to recommend yet. Complete a trial inside the search space with a "
            f"value for {surrogate.goal.name!r} first."
        )
    features = [ObservationFeatures.from_arm(arm) for arm in arms]
    X = surrogate.cube.to_unit(adapter.transform_observation_features(features))
    committee, scale = surrogate.belief.committee, surrogate.scale
    tolerance = _TOLERANCE * float(surrogate.observed.Y.max() - surrogate.observed.Y.min())
    with torch.no_grad():
        means, covariance = committee.moments(X)
        pick = int(means.argmax())
        confidence = _chance_of_lead(committee, X, pick, tolerance / abs(scale.factor))
    mean = scale.offset + scale.factor * float(means[pick])
    margin = abs(scale.factor) * float(norm.ppf(0.975) * covariance[pick, pick].clamp_min(0).sqrt())
    return Recommendation(
        parameters={k: v for k, v in arms[pick].parameters.items() if v is not None},
        mean=mean,
        interval=(mean - margin, mean + margin),
        runs=runs[arms[pick].name],
        confidence=confidence,
        tolerance=tolerance,
    )


def _chance_of_lead(committee: Committee, X: Tensor, pick: int, tolerance: float) -> float:
    """Return the probability under the mixture that `X[pick]` is within `tolerance` of the best."""
    generator = torch.Generator().manual_seed(0)
    normal = torch.randn(_DRAWS, len(X), generator=generator, dtype=X.dtype)
    chances = []
    for mean, covariance in zip(*committee.member_moments(X), strict=True):
        variances, directions = torch.linalg.eigh(covariance)
        draws = mean + normal @ (directions * variances.clamp_min(0).sqrt()).T
        chances.append((draws[:, pick] + tolerance >= draws.amax(dim=-1)).double().mean())
    return min(float(committee.weights @ torch.stack(chances)), 1.0)


def trust(client: Client) -> pd.DataFrame:
    """Return a row for each simulation, and one for "no simulation", from all results so far.

    `weight` is the share of the method's belief that rests on it; the column sums to 1, and is
    even before the first result. `emulator_r2` says how well the emulator reproduces held-out rows
    of its table, which has nothing to do with the real system.
    """
    node = node_of(client)
    adapter = node.current_adapter()
    used = list(node.settings.used_simulations)
    if adapter.can_predict:
        table = pd.DataFrame(adapter.generator.report())
    else:
        table = pd.DataFrame({"weight": 1 / (len(used) + 1)}, index=[*used, NO_SIMULATION])
    table = table.reindex(pd.Index([*node.settings.simulations, NO_SIMULATION], name="simulation"))
    guides = adapter.generator.surrogate.guides
    fits = [emulator.held_out_r2 for emulator in guides.emulators] if guides else []
    return table.fillna({"weight": 0.0}).assign(emulator_r2=pd.Series(fits, used, dtype=float))
