"""The classifier of crashes, against SciPy's normal probabilities."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from ax_priorbo.models import stability
from ax_priorbo.models.stability import StabilityGP


def no_tables(X):
    return X[:, :0]


def edge_at_half(X):
    return 0.5 - X[:, :1]


def fitted(points, stable, distances=no_tables):
    X = torch.tensor(points, dtype=torch.double)
    return StabilityGP(X, torch.tensor(stable), distances, torch.ones(X.shape[-1]).double())


def orthant(points, signs, centre):
    """Return the prior probability of these signs without tables, from the module's formula."""
    doubt, apart = stability.DOUBTS[-1], points[:, None] - points
    covariance = (
        doubt.offset**2
        + doubt.slope**2 * (points - centre) @ (points - centre).T
        + doubt.local**2 * np.exp(-(apart**2).sum(axis=-1) / stability._LENGTH**2 / 2)
        + stability._NOISE**2 * np.eye(len(points))
    )
    flipped = covariance * np.outer(signs, signs)
    return multivariate_normal.cdf(signs * doubt.blind, cov=flipped, abseps=1e-6, rng=0)


@pytest.mark.parametrize("point", [(0.5, 0.5), (0.65, 0.3), (0.9, 0.9), (0.1, 0.9)])
def test_the_chance_is_a_ratio_of_normal_probabilities(point):
    runs, signs = np.array([(0.2, 0.3), (0.4, 0.7), (0.8, 0.4)]), np.array([1, 1, -1])
    with_crash = orthant(np.vstack([runs, point]), np.append(signs, -1), runs.mean(axis=0))
    model, X = fitted(runs, signs > 0), torch.tensor([point], dtype=torch.double)
    expected = with_crash / orthant(runs, signs, runs.mean(axis=0))
    assert float(model.chance_of_crash(X)) == pytest.approx(expected, abs=0.06)
    assert float(model.log_stable(X).exp()) == pytest.approx(1 - float(model.chance_of_crash(X)))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.dictionaries(st.tuples(st.integers(0, 3), st.integers(0, 3)), st.booleans(), min_size=1))
def test_a_tested_setting_does_again_what_it_did(runs):
    points, stable = np.array([*runs]) / 3, [*runs.values()]
    chances = fitted(points, stable, edge_at_half).chance_of_crash(torch.from_numpy(points))
    assert (chances < 0.5).tolist() == stable


def test_runs_move_the_simulations_edge():
    X = torch.tensor([[0.2], [0.42], [0.56]], dtype=torch.double)
    before = fitted([[0.1]], [True], edge_at_half).chance_of_crash(X)
    nearer = fitted([[0.1], [0.38]], [True, False], edge_at_half).chance_of_crash(X)
    further = fitted([[0.1], [0.6]], [True, True], edge_at_half).chance_of_crash(X)
    assert before[0] < 0.05 < before[1] < 0.5 < before[2]
    assert nearer[1] > 0.95
    assert further[2] < 0.05
