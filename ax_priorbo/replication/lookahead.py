"""What further runs would add to a decision that rests on joint posterior draws."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from ax_priorbo.arrays import Array, Counts, Mask
from ax_priorbo.replication.outlook import Outlook

CANDIDATES = 10  # settings that are considered for a run
LOOKAHEAD_DRAWS = 2048
_FANTASIES, _HORIZONS = 64, (2, 8)


def contenders(threats: Array, errors: float, most: int, allowed: Mask) -> Counts:
    """Return the allowed settings with the highest `n` threats, if those matter to `errors`."""
    ranked = np.argsort(-threats, kind="stable")
    ranked = ranked[allowed[ranked]][:most]
    return ranked[: max(1, int((threats[ranked] >= 0.02 * errors).sum()))]


def most_telling(
    outlooks: Sequence[Outlook], payoffs: Array | Mask, candidates: Counts, pending: Counts
) -> int:
    """Return the candidate whose next runs are expected to raise the best mean payoff most.

    Each imagined result reweighs the draws. One run alone seldom changes the decision, and then
    adds nothing on average, so the rise for each run is taken over the next few as well.

    Args:
        outlooks: Of all that a run measures.
        payoffs: `S x k`, of each of k decisions in each draw.
        candidates: The settings to choose from.
        pending: The runs of each setting that are under way.
    """
    worth, rng = payoffs[:LOOKAHEAD_DRAWS].astype(np.float32), np.random.default_rng(0)
    shape = len(outlooks), _FANTASIES
    awaited = np.zeros((_FANTASIES, len(worth)), dtype=np.float32)
    for setting in pending.nonzero()[0].tolist():
        awaited += _log_likelihoods(outlooks, setting, pending[setting], rng.standard_normal(shape))
    before = softmax(awaited, axis=1) @ worth
    held, errors = (np.arange(_FANTASIES), before.argmax(axis=1)), rng.standard_normal(shape)

    def rise(setting: int, runs: int) -> float:
        after = softmax(awaited + _log_likelihoods(outlooks, setting, runs, errors), axis=1) @ worth
        # The second term is tiny. It breaks ties for the run that says most about the decision.
        moved = np.square(after[held] - before[held])
        return float((after.max(axis=1) - after[held] + 1e-3 * moved).mean()) / runs

    return max(candidates.tolist(), key=lambda s: max(rise(s, runs) for runs in _HORIZONS))


def updated_means(outlook: Outlook, tried: Counts, runs: int, seed: int = 0) -> Array:
    """Return the `S x n` means after `runs` that are spread over the `tried` settings.

    Every draw in turn is the truth, and its runs update the means linearly.
    """
    apart = outlook.draws - (means := outlook.draws.mean(axis=0))
    covariance = apart[:, tried].T @ apart / len(apart)
    noise = outlook.noise[tried] / np.sqrt(runs / len(tried))
    errors = noise * np.random.default_rng(seed).standard_normal((len(apart), len(tried)))
    gain = np.linalg.pinv(covariance[:, tried] + np.diag(noise**2), hermitian=True) @ covariance
    return means + (apart[:, tried] + errors) @ gain


def _log_likelihoods(outlooks: Sequence[Outlook], setting: int, runs: int, errors: Array) -> Array:
    """Return `fantasies x draws`: the first draws serve as truths for the imagined runs."""
    total = np.zeros((_FANTASIES, min(len(outlooks[0].draws), LOOKAHEAD_DRAWS)), dtype=np.float32)
    for outlook, error in zip(outlooks, errors, strict=True):
        values = outlook.draws[:LOOKAHEAD_DRAWS, setting]
        # A result far sharper than the draws are spread would leave only one of them.
        deviation = max(outlook.noise[setting] / np.sqrt(runs), 0.05 * values.std())
        if deviation > 0:
            scaled = ((values - values.mean()) / deviation).astype(np.float32)
            seen = scaled[:_FANTASIES] + error.astype(np.float32)
            total -= np.square(seen[:, None] - scaled) / 2
    return total  # type: ignore[return-value]
