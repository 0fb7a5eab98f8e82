import numpy as np
import pytest
import torch

from ax_priorbo.sources.table.emulators import network
from ax_priorbo.sources.table.emulators.held_out import chosen_by_others
from ax_priorbo.sources.table.emulators.training import _Job, train_emulators
from ax_priorbo.sources.table.rows import Rows


def stated_over_true(train, rows, tables=30):
    """Compare the errors that emulators of noisy tables state with those on fresh rows."""
    rng, stated, true = np.random.default_rng(1), [], []
    for X in rng.random((tables, rows + 500, 8)):
        y = np.sin(3 * X[:, 0] * X[:, 1]) + X[:, 2] + rng.normal(0, 0.3, len(X))
        emulator = train(Rows(X[:rows], y[:rows], (0,) * 8, None, None, X[:0], ()))
        fresh = emulator.in_source_units(emulator.predict(torch.tensor(X[rows:])))
        stated.append(emulator.error**2)
        true.append(np.square(fresh.numpy() - y[rows:]).mean())
    return np.sqrt(np.mean(stated) / np.mean(true))


def test_tuning_on_a_small_table_does_not_lower_the_stated_error():
    ratio = stated_over_true(lambda rows: train_emulators([rows])[0], rows=25)
    assert ratio == pytest.approx(1, abs=0.12)


def test_luck_among_many_checkpoints_does_not_lower_the_stated_error():
    generator = torch.Generator().manual_seed(0)

    def among_random_networks(rows):
        job = _Job(rows)
        for _ in range(36):
            weights = network._initial_weights(job.dataset()[0], generator)
            weights[: 8 * network.HIDDEN[0]] *= 30  # so that each errs in its own way
            job.try_network(weights)
        return job.emulator()

    assert stated_over_true(among_random_networks, rows=260) == pytest.approx(1, abs=0.05)


def test_a_fit_that_diverged_is_never_chosen():
    errors = torch.tensor([[torch.nan] * 3, [torch.inf, 0, 0], [1, 1, 1]])
    assert chosen_by_others(errors).tolist() == [2, 2, 2]
