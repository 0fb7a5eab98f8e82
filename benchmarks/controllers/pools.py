"""Simulated rows, drawn once for each model and kept on disk."""

import hashlib
import os
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.controllers.plants.plant import Model, Plant

CACHE_VARIABLE = "AX_PRIORBO_POOLS"
_DEFAULT_CACHE = Path(__file__).parents[1] / "results" / "cache"


def pool(plant: Plant, model: Model) -> pd.DataFrame:
    """Return the model's outcomes at uniformly random settings, which no other model shares."""
    rng = np.random.default_rng(list(repr(model).encode()))
    settings = plant.settings(rng.random((plant.pool, len(plant.bounds))))
    # A few outcomes go into the name, so that changed physics never meets old rows.
    probe = [f"{number:.5g}" for number in (*settings[-1], *model(settings[:3]).ravel())]
    digest = hashlib.sha256(str(probe).encode()).hexdigest()[:12]
    path = Path(os.environ.get(CACHE_VARIABLE, _DEFAULT_CACHE), f"{plant.name}-{digest}.npy")
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npy")
        np.save(partial, model(settings))
        partial.replace(path)
    columns = [*plant.bounds, plant.metric, plant.limit[0]]
    return pd.DataFrame(np.hstack([settings, np.load(path)]), columns=columns)
