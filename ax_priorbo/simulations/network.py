"""Many small regression networks, evaluated and trained as one batch."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import silu

HIDDEN = (64, 64, 64)
STEPS = 2500
PEAK_LEARNING_RATE = 1e-2
WEIGHT_DECAY = 0.01
_AVERAGING_RATE = 0.02


def layers(weights: Tensor, features: int) -> list[tuple[Tensor, Tensor]]:
    """View `networks x p` flat weights as each layer's matrices and biases."""
    shapes = list(pairwise((features, *HIDDEN, 1)))
    parts = weights.split([size for i, o in shapes for size in (i * o, o)], dim=-1)
    return [
        (matrix.unflatten(-1, shape), bias.unsqueeze(-2))
        for shape, matrix, bias in zip(shapes, parts[::2], parts[1::2], strict=True)
    ]


def evaluate(network: Sequence[tuple[Tensor, Tensor]], X: Tensor) -> Tensor:
    """Map `networks x n x features` inputs to `networks x n` outputs."""
    for matrix, bias in network[:-1]:
        X = silu(torch.baddbmm(bias, X, matrix))
    matrix, bias = network[-1]
    return torch.baddbmm(bias, X, matrix).squeeze(-1)


def standardised(weights: NDArray[np.float32], shift: float, stretch: float) -> NDArray[np.float32]:
    """Return the flat weights of the network whose output is `(output - shift) / stretch`."""
    weights = weights.copy()
    weights[-1] -= shift
    weights[-1 - HIDDEN[-1] :] /= stretch
    return weights


def _initial_weights(X: Tensor, generator: torch.Generator) -> Tensor:
    parts = []
    for i, o in pairwise((X.shape[-1], *HIDDEN, 1)):
        uniform = torch.rand(i + 1, o, generator=generator, dtype=X.dtype)
        parts.append((2 * uniform - 1) / i**0.5)
    # A feature that is 0 throughout, such as an absent category, is never trained: mute it.
    parts[0][:-1][(X == 0).all(dim=0)] = 0
    return torch.cat([part.flatten() for part in parts])


def train(datasets: Sequence[tuple[Tensor, Tensor]], *, batch: int, every: int) -> Iterator[Tensor]:
    """Fit one network to each `(n x features, n)` data set by AdamW on a one-cycle schedule.

    Each network has a random stream of its own, so the others do not affect it.

    Yields:
        After each `every` steps, the running average of the weights, `networks x p`.
    """
    starts, batches, offset = [], [], 0
    for X, _ in datasets:
        generator = torch.Generator().manual_seed(0)
        starts.append(_initial_weights(X, generator))
        batches.append(offset + torch.randint(len(X), (STEPS, batch), generator=generator))
        offset += len(X)
    all_X, all_y = (torch.cat(column) for column in zip(*datasets, strict=True))
    weights = torch.stack(starts).requires_grad_()
    average = weights.detach().clone()
    optimiser = torch.optim.AdamW([weights], weight_decay=WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, PEAK_LEARNING_RATE, total_steps=STEPS)
    for step, rows in enumerate(torch.stack(batches, dim=1), start=1):
        optimiser.zero_grad()
        with torch.enable_grad():
            error = evaluate(layers(weights, all_X.shape[-1]), all_X[rows]) - all_y[rows]
            (error.square().sum() / batch).backward()
        optimiser.step()
        schedule.step()
        average.lerp_(weights.detach(), _AVERAGING_RATE)
        if step % every == 0:
            yield average.clone()
