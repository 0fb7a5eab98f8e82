"""How an emulator's stated error compares with its error on fresh rows."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import torch

from ax_priorbo.arrays import Array
from ax_priorbo.sources.table.emulators.training import train_emulators
from ax_priorbo.sources.table.rows import Rows

FUNCTIONS: dict[int, Callable[[Array], Array]] = {  # by their number of parameters
    2: lambda X: np.exp(-6 * ((X - 0.6) ** 2).sum(1)),
    3: lambda X: np.sin(14 * X[:, 0]) * np.cos(9 * X[:, 1]) + X[:, 2] ** 2,
    5: lambda X: np.abs(X - 0.4).max(1),
    8: lambda X: (
        10 * np.sin(np.pi * X[:, 0] * X[:, 1])
        + 20 * (X[:, 2] - 0.5) ** 2
        + 10 * X[:, 3]
        + 5 * X[:, 4]
    ),
}
SEEDS = {15: 20, 40: 20, 150: 10, 300: 12, 1000: 5}  # by the number of rows
FRESH = 3000


def ratios(rows: int, noise: float, d: int) -> list[float]:
    """Return the stated error over the true one, for each seed."""
    tables, fresh = [], []
    for seed in range(SEEDS[rows]):
        rng = np.random.default_rng([seed, d, rows, 7])
        X = rng.random((rows + FRESH, d))
        y = FUNCTIONS[d](X)
        y = y + noise * y.std() * rng.normal(size=len(y))
        tables.append(Rows(X[:rows], y[:rows], (0,) * d, None, None, X[:0], ()))
        fresh.append((torch.tensor(X[rows:]), torch.tensor(y[rows:])))
    return [
        e.error / float((e.in_source_units(e.predict(X)) - y).square().mean().sqrt())
        for e, (X, y) in zip(train_emulators(tables), fresh, strict=True)
    ]


def main() -> None:
    """Print the ratios' medians, and how often they are under 0.8."""
    found = pd.DataFrame(
        {"rows": rows, "noise": noise, "median": ratio, "under 0.8": ratio < 0.8}
        for rows in SEEDS
        for noise in (0, 0.4)
        for d in FUNCTIONS
        for ratio in ratios(rows, noise, d)
    )
    summary = found.groupby(["rows", "noise"]).agg({"median": "median", "under 0.8": "mean"})
    print(summary.unstack().round(2))


if __name__ == "__main__":
    main()
