"""A user's scikit-learn regressor as a table's emulator."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.sources.table.emulators.base import TablePredictor, features
from ax_priorbo.sources.table.emulators.examples import FEW_ROWS, Examples
from ax_priorbo.sources.table.regressors import Regressor, seeded
from ax_priorbo.sources.table.rows import Rows

_STEP = 1e-3  # of a feature's deviation; much less would drown in single precision's rounding


@dataclass(frozen=True, eq=False)
class Fit:
    """A regressor with its rows, which is all that is saved of it.

    Attributes:
        regressor: It stays unfitted.
        X: `n x features`.
        y: `n` values.
        label: How messages call the table and the quantity.
    """

    regressor: Regressor
    X: Array
    y: Array
    label: str

    # Lazy, since a loaded study holds a copy of a `SimulationPrior` for each of its trials.
    @cached_property
    def _model(self) -> Regressor:
        model = seeded(self.regressor)
        with self._explained(f"fit {len(self.y)} rows"), _global_seed():
            model.fit(self.X.copy(), self.y.copy())  # some work in place
        return model

    def __call__(self, X: Array) -> Array:
        """Map `m x features` rows to `m` values."""
        model = self._model
        with self._explained("predict"):
            values = np.array(model.predict(X.copy()), dtype=float)
        if values.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(
                f"{self._subject} predicts an array of shape {values.shape} for {len(X)} rows. "
                "Let it return one number for each row."
            )
        if not np.isfinite(values).all():
            raise ValueError(
                f"{self._subject} predicts NaN or infinity. Choose one that has a value "
                "everywhere, also away from the rows. Its X and y are standardised, so about half "
                "of their values are negative."
            )
        return values.ravel()

    @property
    def _subject(self) -> str:
        return f"{self.label}: the emulator {type(self.regressor).__name__}"

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # the user's code may raise anything
            raise ValueError(
                f"{self._subject} failed to {action} ({type(error).__name__}: {error}). Change "
                "its parameters, or leave `emulator` out. It gets X and y as standardised arrays, "
                f"and X has {self.X.shape[1]} columns."
            ) from error


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(TablePredictor):
    """A regressor's own predictions, with central differences for their gradient."""

    fit: Fit

    def predict(self, X: Tensor) -> Tensor:
        """Map `... x d` coordinates to `...` standardised values, in one call of the regressor."""
        rows = features(X.reshape(-1, X.shape[-1]), self.widths)
        rows = (rows - torch.from_numpy(self.centre)) / torch.from_numpy(self.scale)
        rows = rows.clamp(*torch.from_numpy(self.reach))
        # Categories have no slope, and without a gradient nothing needs one.
        is_number = np.repeat(np.equal(self.widths, 0), np.maximum(self.widths, 1))
        axes = torch.eye(len(is_number), dtype=rows.dtype)[is_number & rows.requires_grad]
        steps = _STEP * torch.cat([axes.new_zeros(1, len(is_number)), axes, -axes])
        values = self._at(rows.detach() + steps[:, None])
        here, ahead, behind = values.split([1, len(axes), len(axes)])
        slopes = (ahead - behind).T @ axes / (2 * _STEP)
        # The second term is 0, but carries the slopes, and any NaN that a search has strayed to.
        output = here[0] + ((rows - rows.detach()) * slopes).sum(dim=-1)
        return ((output - self.shift) / self.stretch).reshape(X.shape[:-1])

    def _at(self, points: Tensor) -> Tensor:
        """Map `k x n x features` points to `k x n` outputs. scikit-learn refuses NaN, and none."""
        flat = points.flatten(end_dim=1).nan_to_num().numpy()
        return torch.from_numpy(self.fit(flat) if len(flat) else flat[:, 0]).view(points.shape[:2])


def fit_regression(regressor: Regressor, table: Rows, label: str) -> Regression:
    """Fit a copy to all rows, and further copies without some of them to learn its error."""
    examples = Examples(table)
    X, y = examples.features.numpy(), examples.targets.numpy()
    errors = []
    for start in range(0, min(len(y), FEW_ROWS), examples.spare):
        out = slice(start, start + examples.spare)
        fit = Fit(regressor, np.delete(X, out, axis=0), np.delete(y, out), label)
        errors.append(torch.from_numpy(fit(X[out]) - y[out]))
    return examples.predictor(Regression, torch.cat(errors), fit=Fit(regressor, X, y, label))


@contextmanager
def _global_seed() -> Iterator[None]:
    """Seed what has no `random_state` among the parameters, such as a search's shuffled folds."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
