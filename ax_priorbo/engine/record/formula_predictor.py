"""What a source says of a formula: the formula of what it says of the inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.engine.record.formulas import Formula
from ax_priorbo.sources.predictor import Calibration, Oracle, Predictor
from ax_priorbo.sources.query import Query, probes
from ax_priorbo.sources.tails import cliff_at_limit, cliff_of

_STARTS = 32
_LARGEST = 1e100  # whose square is still a float


def on_draws(formula: Formula, values: Sequence[Tensor]) -> Tensor:
    """Map m tensors of modelled inputs to the formula's values, all finite."""
    return formula(values, torch).nan_to_num().clamp(-_LARGEST, _LARGEST)


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaPredictor(Predictor):
    """A `formula` of one source's `parts`, which predict its inputs."""

    formula: Formula
    parts: Sequence[Predictor]

    @classmethod
    @torch.no_grad()
    def of(cls, formula: Formula, parts: Sequence[Predictor], query: Query) -> Self:
        """Take its range from points all over the space, and from the inputs' own extremes."""
        spread = probes(query.inputs)
        ends = np.concatenate([rows for part in parts for rows in (part.lowest, part.highest)])
        X = torch.cat([spread, torch.from_numpy(ends).unique(dim=0)])
        said = [part.predict(X) for part in parts]
        inputs, lows, highs = (
            [
                p.in_source_units(z + side * p.error / p.deviation)
                for p, z in zip(parts, said, strict=True)
            ]
            for side in (0, -1, 1)
        )
        values, knee = on_draws(formula, inputs).numpy(), None
        errors = formula.variance(inputs, lows, highs, torch).nan_to_num().sqrt().numpy()
        # By itself, the cone around a target could pass for a cliff.
        if query.sign and any(part.knee and part.knee.is_cliff for part in parts):
            if query.bound is None:
                knee = cliff_of(values, query.sign, len(query.inputs), crashes=False)
            else:
                knee = cliff_at_limit(values, query.sign, query.bound, crashes=False)
        if knee is not None:
            values, errors = knee.softened(values), errors * knee.slope(values)
        ranked, usual = X.numpy()[values.argsort()], slice(len(spread))
        return cls(
            formula=formula,
            parts=parts,
            mean=float(values[usual].mean()),
            deviation=float(values[usual].std()) or 1.0,
            lowest=ranked[:_STARTS],
            highest=ranked[::-1][:_STARTS].copy(),
            knee=knee,
            error=float(np.sqrt(np.square(errors[usual]).mean())),
            held_out_r2=min(part.held_out_r2 for part in parts),
        )

    def predict(self, X: Tensor) -> Tensor:
        """Map `... x d` coordinates to `...` standardised values, with a gradient."""
        return self._from_parts([part.predict(X) for part in self.parts])

    def perturbed(self, X: Array, seed: int) -> Array:
        """Map `2 x m x n x d` coordinates to `2 x m x n` values."""
        said = [torch.from_numpy(part.perturbed(X, seed)) for part in self.parts]
        return self._from_parts(said).numpy()

    def extrapolation(self, X: Tensor) -> Tensor:
        """Map `... x d` coordinates to `...` values: the most of any input."""
        return torch.stack([part.extrapolation(X) for part in self.parts]).amax(dim=0)

    @property
    def is_partial(self) -> bool:
        """Whether any input is."""
        return any(part.is_partial for part in self.parts)

    @property
    def is_refuted(self) -> bool:
        """Whether any input is."""
        return any(part.is_refuted for part in self.parts)

    @property
    def calibration(self) -> Calibration | None:
        """That of the input with the most slack."""
        return max(filter(None, (part.calibration for part in self.parts)), default=None)

    @property
    def oracle(self) -> Oracle | None:
        """The source's own, which all inputs share."""
        return self.parts[0].oracle

    def _from_parts(self, said: Sequence[Tensor]) -> Tensor:
        inputs = [part.in_source_units(z) for part, z in zip(self.parts, said, strict=True)]
        y = on_draws(self.formula, inputs)
        return ((y if self.knee is None else self.knee.drawn_in(y)) - self.mean) / self.deviation
