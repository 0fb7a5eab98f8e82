"""Tune gradient boosting under random hold-out noise (after Moosbauer, section 4.2)."""

from functools import cache

import numpy as np
import pandas as pd
from ax import RangeParameterConfig
from ax.api.types import TParameterization
from scipy.stats import qmc
from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split

from ax_priorbo import Simulation
from benchmarks.problems.problem import Problem

_PARAMETERS = [
    RangeParameterConfig("learning_rate", (0.01, 1.0), "float", scaling="log"),
    RangeParameterConfig("max_leaf_nodes", (2, 32), "int", scaling="log"),
    RangeParameterConfig("min_samples_leaf", (1, 100), "int", scaling="log"),
    RangeParameterConfig("l2_regularization", (1e-3, 100.0), "float", scaling="log"),
    RangeParameterConfig("max_features", (0.05, 1.0), "float", scaling="log"),
]
_TREES, _BINS = 40, 32
_SUBSAMPLES, _TABLE_ROWS = (0.2, 0.4), 300
_SPLITS_FOR_TRUTH = 40
_data = cache(lambda: load_breast_cancer(return_X_y=True))


def _loss(setting: TParameterization, split: int, share: float = 1.0) -> float:
    """Return the log loss on a random fifth, after training on `share` of the other rows."""
    X, y = _data()
    train, test = train_test_split(
        np.arange(len(y)), train_size=0.8 * share, test_size=0.2, stratify=y, random_state=split
    )
    model = HistGradientBoostingClassifier(
        max_iter=_TREES, max_bins=_BINS, random_state=split, **setting
    )
    return float(log_loss(y[test], model.fit(X[train], y[train]).predict_proba(X[test])))


def _settings(count: int, seed: int) -> list[TParameterization]:
    low, high = np.log([p.bounds for p in _PARAMETERS]).T
    values = np.exp(qmc.scale(qmc.LatinHypercube(len(low), rng=seed).random(count), low, high))
    return [
        {p.name: round(v) if p.parameter_type == "int" else v for p, v in pairs}
        for pairs in (zip(_PARAMETERS, row, strict=True) for row in values.tolist())
    ]


@cache
def _tables() -> list[Simulation]:
    tables = []
    for number, share in enumerate(_SUBSAMPLES, start=1):
        settings = _settings(_TABLE_ROWS, seed=10_000 * number)
        losses = [_loss(s, 10_000 * number + row, share) for row, s in enumerate(settings)]
        tables.append(Simulation(pd.DataFrame(settings).assign(loss=losses), name=f"{share:.0%}"))
    return tables


def problem(seed: int) -> Problem:
    """A trial is one random split. A setting's true value is its mean over 40 other splits."""
    return Problem(
        parameters=_PARAMETERS,
        metric="loss",
        evaluate=lambda s: float(np.mean([_loss(s, split) for split in range(_SPLITS_FOR_TRUTH)])),
        measure=lambda setting, rng: _loss(setting, int(rng.integers(100_000, 2**31))),
        costly=True,
        simulations=_tables,
        starts=_settings(5, seed),
        best=0.0,
        worst=np.log(2),
    )
