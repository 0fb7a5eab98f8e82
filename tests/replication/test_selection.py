import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from ax_priorbo.replication.selection import Outlook, Selection


def outlook(means, deviations, noise=1.0, seed=0, draws=20_000):
    values = np.random.default_rng(seed).normal(means, deviations, (draws, len(means)))
    return Outlook(values, np.broadcast_to(noise, len(means)))


def next_run(selection, pending=0, allowed=True):
    size = len(selection.chances)
    return selection.next_run(np.broadcast_to(pending, size), np.broadcast_to(allowed, size))


def test_a_small_chance_of_an_outlier_does_not_outweigh_a_far_better_result():
    draws, noise, _ = outlook([0.0, 8.0], [0.1, 1.0])
    draws[: len(draws) // 16, 1] = -5.0
    selection = Selection(Outlook(draws, noise), [], 0.1)
    assert (selection.pick, selection.confidence) == (1, pytest.approx(15 / 16))


def test_confidence_is_the_orthant_probability():
    means, root = np.array([1.0, 0.8, 0.3]), np.array([[0.3, 0, 0], [0.2, 0.3, 0], [0, 0.1, 0.5]])
    draws = means + np.random.default_rng(0).normal(size=(200_000, 3)) @ root.T
    gaps = np.array([[-1, 1, 0], [-1, 0, 1]])
    expected = multivariate_normal(gaps @ means, gaps @ root @ root.T @ gaps.T).cdf([0.1, 0.1])
    selection = Selection(Outlook(draws, np.ones(3)), [], 0.1)
    assert (selection.pick, selection.confidence) == (0, pytest.approx(expected, abs=4e-3))


def test_a_doubtful_lead_does_not_displace_a_sure_setting_but_a_clear_one_does():
    assert Selection(outlook([1.0, 2.0], [0.1, 1.0]), [], 0).pick == 0
    assert Selection(outlook([1.0, 4.0], [0.1, 1.0]), [], 0).pick == 1


def test_constraints_enter_the_pick_and_the_confidence():
    objective = outlook([1.0, 2.0, 3.0], [0.01] * 3)
    selection = Selection(objective, [outlook([2.0, 0.5, -9.0], [1.0] * 3, seed=1)], 0)
    assert selection.pick == 0
    assert selection.confidence == pytest.approx(norm.cdf(2) * norm.sf(0.5), abs=0.01)
    assert next_run(selection) == 1
    hopeless = Selection(objective, [outlook([-1.0] * 3, [1.0] * 3)], 0)
    assert (hopeless.pick, hopeless.confidence) == (None, 0)


def test_the_next_run_goes_where_it_can_change_the_pick():
    means, deviations = [1.0, 0.9, 0.9, -3.0], [0.05, 0.3, 0.3, 1.0]
    assert next_run(Selection(outlook(means, deviations, noise=[1, 5, 0.3, 1]), [], 0)) == 2
    even = Selection(outlook(means, deviations, noise=0.3), [], 0)
    assert next_run(even, pending=[0, 9, 0, 0]) == 2
    assert next_run(even, pending=[0, 0, 9, 0]) == 1
    assert next_run(even, allowed=[True, False, False, False]) == 0


def test_the_forecast_for_two_settings_is_that_of_a_simulated_study():
    rng = np.random.default_rng(1)
    truth = rng.normal([0.1, 0.0], 0.5, (200_000, 2))
    seen = rng.normal(truth, 1 / np.sqrt(8))
    estimates = (4 * np.array([0.1, 0.0]) + 8 * seen) / 12
    expected = (estimates.argmax(axis=1) == truth.argmax(axis=1)).mean()
    selection = Selection(outlook([0.1, 0.0], [0.5, 0.5], seed=2), [], 0)
    assert selection.forecast(16, np.ones(2, dtype=bool)) == pytest.approx(expected, abs=0.01)
    assert selection.forecast(0, np.ones(2, dtype=bool)) == selection.confidence
