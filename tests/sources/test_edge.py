"""Which tables have an edge, and how far from it a setting is said to lie."""

import numpy as np
import pytest
import torch

from ax_priorbo.sources.edge import Edge, unit_features
from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.tails import cliff_at_limit

INPUTS = (Input("a", bounds=(0, 10)), Input("b", bounds=(-1, 1)), Input("c", bounds=(0, 1)))
UNIT = np.random.default_rng(0).random((500, 3))
X = UNIT * (10, 2, 1) - (0, 1, 0)
DISTANCE = 0.8 - UNIT @ (0.6, 0.8, 0)


def edge_of(y):
    knee = cliff_at_limit(y[np.isfinite(y)], -1.0, 2.0, crashes=bool(np.isnan(y).any()))
    return Edge.of(Query(INPUTS, (("peak", 1.0),), sign=-1.0, bound=2.0), X, y, knee)


@pytest.mark.parametrize("crash", [6.0, np.nan])
def test_a_flat_edge_gives_its_distance_on_the_unit_cube(crash):
    edge, near = edge_of(np.where(DISTANCE > 0, 1 + UNIT[:, 2] / 2, crash)), abs(DISTANCE) < 0.2
    said = edge.distance(unit_features(torch.from_numpy(X), INPUTS)).numpy()
    assert said[near] == pytest.approx(DISTANCE[near], abs=0.03)
    assert edge.relevance.numpy() == pytest.approx([0.36, 0.64, 0], abs=0.05)


def test_a_steep_but_smooth_metric_has_none():
    assert edge_of(2 * np.exp(-5 * DISTANCE)) is None
