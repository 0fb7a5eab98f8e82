"""Many small regression networks, evaluated and trained as one batch."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import silu

from ax_priorbo.sources.table.emulators.soap import Soap

HIDDEN = (32, 32, 32)
STEPS = 1800
_BATCH = 64
_PEAK_RATE, _WARM_UP, _COOL_DOWN = 2e-2, 0.1, 0.7  # the last two are shares of the steps
_AVERAGING_RATE = 0.1


def blocks(weights: Tensor, features: int) -> list[Tensor]:
    """View `networks x p` flat weights as each layer's matrices, with the bias as the last row."""
    shapes = [(i + 1, o) for i, o in pairwise((features, *HIDDEN, 1))]
    parts = weights.split([rows * columns for rows, columns in shapes], dim=-1)
    return [part.unflatten(-1, shape) for part, shape in zip(parts, shapes, strict=True)]


def layers(weights: Tensor, features: int) -> list[Sequence[Tensor]]:
    """View `networks x p` flat weights as each layer's matrices and biases."""
    return [block.split([block.shape[-2] - 1, 1], dim=-2) for block in blocks(weights, features)]


def evaluate(network: Sequence[Sequence[Tensor]], X: Tensor) -> Tensor:
    """Map `networks x n x features` inputs to `networks x n` outputs."""
    for matrix, bias in network[:-1]:
        X = silu(torch.baddbmm(bias, X, matrix))
    matrix, bias = network[-1]
    return torch.baddbmm(bias, X, matrix).squeeze(-1)


def _initial_weights(X: Tensor, generator: torch.Generator) -> Tensor:
    parts = []
    for i, o in pairwise((X.shape[-1], *HIDDEN, 1)):
        uniform = torch.rand(i + 1, o, generator=generator, dtype=X.dtype)
        parts.append((2 * uniform - 1) / i**0.5)
    # A feature that is 0 throughout, such as an absent category, is never trained: mute it.
    parts[0][:-1][(X == 0).all(dim=0)] = 0
    return torch.cat([part.flatten() for part in parts])


def train(datasets: Sequence[tuple[Tensor, Tensor]], *, every: int) -> Iterator[Tensor]:
    """Fit one network to each data set of `n x features` inputs and `n` targets.

    Each network has a random stream of its own, so the others do not affect it.

    Yields:
        After each `every` steps, the running average of the weights, `networks x p`.
    """
    starts, batches, offset = [], [], 0
    for X, _ in datasets:
        generator = torch.Generator().manual_seed(0)
        starts.append(_initial_weights(X, generator))
        batches.append(offset + torch.randint(len(X), (STEPS, _BATCH), generator=generator))
        offset += len(X)
    all_X, all_y = torch.cat([X for X, _ in datasets]), torch.cat([y for _, y in datasets])
    weights, features = torch.stack(starts).requires_grad_(), all_X.shape[-1]
    average = weights.detach().clone()
    optimisers = [*map(Soap, blocks(weights.detach(), features))]
    for step, rows in enumerate(torch.stack(batches, dim=1), start=1):
        with torch.enable_grad():
            error = evaluate(layers(weights, features), all_X[rows]) - all_y[rows]
            (gradient,) = torch.autograd.grad(error.square().sum() / _BATCH, weights)
        rate = _PEAK_RATE * min(step / STEPS / _WARM_UP, (1 - step / STEPS) / _COOL_DOWN, 1)
        for optimiser, part in zip(optimisers, blocks(gradient, features), strict=True):
            optimiser.step(part, rate)
        average.lerp_(weights.detach(), _AVERAGING_RATE)
        if step % every == 0:
            yield average.clone()
