"""Train emulators: a Gaussian process for a small table, and a network for a large one."""

from collections.abc import Sequence

import torch
from torch import Tensor
from tqdm.auto import tqdm

from ax_priorbo.sources.table.emulators import network
from ax_priorbo.sources.table.emulators.emulator import Emulator
from ax_priorbo.sources.table.emulators.examples import FEW_ROWS, Examples
from ax_priorbo.sources.table.emulators.gp_mean import GPMean
from ax_priorbo.sources.table.emulators.held_out import chosen_by_others
from ax_priorbo.sources.table.rows import Rows

_GOOD_FIT = 0.9
_CHECK_EVERY = 50


class _Job(Examples):
    """One table's training, which keeps the fit with the least error on held-out rows."""

    def __init__(self, table: Rows) -> None:
        super().__init__(table)
        self.held_out = self.spare if len(self.X) > FEW_ROWS else len(self.X)  # the first rows
        self.least = torch.full((self.held_out,), torch.inf)  # the errors of the best fit
        # Of each fit tried, at the held-out rows: the errors that choose, and those to be stated.
        self.errors: list[tuple[Tensor, Tensor]] = []
        self.weights = torch.empty(0)
        self.expansion: GPMean | None = None

    def dataset(self) -> tuple[Tensor, Tensor]:
        """Return the inputs and targets that the network learns from."""
        return self.features[self.held_out :].float(), self.targets[self.held_out :].float()

    def try_network(self, weights: Tensor) -> None:
        """Keep these flat weights if they do better than all before."""
        X, y = self.features[None, : self.held_out].float(), self.targets[: self.held_out]
        layers = network.layers(weights[None], X.shape[-1])
        errors = network.evaluate(layers, X)[0] - y
        if self._is_best(errors, errors):
            self.weights = weights.clone()

    def try_process(self) -> None:
        """Fit a Gaussian process, and keep it if it beats the network on the held-out rows."""
        expansion, errors, untuned = GPMean.of(self.features, self.targets, self.groups)
        if self._is_best(errors[: self.held_out], untuned[: self.held_out]):
            self.weights, self.expansion = torch.empty(0), expansion

    def _is_best(self, errors: Tensor, stated: Tensor) -> bool:
        self.errors.append((errors, stated))
        if is_best := bool(errors.square().mean() < self.least.square().mean()):
            self.least = errors
        return is_best

    def emulator(self) -> Emulator:
        """Return the best emulator seen."""
        choosing, stated = map(torch.stack, zip(*self.errors, strict=True))
        errors = stated.gather(0, chosen_by_others(choosing)[None])[0]
        return self.predictor(
            Emulator, errors, weights=self.weights.numpy(), expansion=self.expansion
        )


@torch.no_grad()
def train_emulators(tables: Sequence[Rows]) -> list[Emulator]:
    """Train an emulator for each table of the same inputs; all the networks train together."""
    jobs = [*map(_Job, tables)]
    if large := [job for job in jobs if len(job.X) > FEW_ROWS]:
        checks = network.train([job.dataset() for job in large], every=_CHECK_EVERY)
        label, total = f"Emulating {len(large)} tables", network.STEPS // _CHECK_EVERY
        for weights in tqdm(checks, label, total, leave=False, disable=None, delay=2):
            for job, own in zip(large, weights, strict=True):
                job.try_network(own)
    for job in jobs:
        if job.r2(job.least) < _GOOD_FIT:  # networks are slow to learn ripples
            job.try_process()
    return [job.emulator() for job in jobs]
