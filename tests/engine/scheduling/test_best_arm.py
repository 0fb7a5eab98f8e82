import warnings

import numpy as np
import pytest
from ax.exceptions.core import AxWarning
from scipy.stats import norm

from ax_priorbo import Simulation, recommend
from ax_priorbo.replication.selection import Outlook, Selection
from tests.studies import attach, bowl, finish, new_client, noisy_bowl, phases, table

SCATTER = norm.ppf([0.05, 0.95, 0.75, 0.25, 0.45, 0.55, 0.35, 0.65, 0.85, 0.15])


def two_settings(first, second, sem=None, **options):
    client = new_client(**options)
    for x, costs in ((-2.0, first), (2.0, second)):
        for cost in map(float, costs):
            attach(client, x, 10.0, cost if sem is None else (cost, sem))
    return client


def test_replicates_that_contradict_their_sems_are_believed_with_one_warning():
    runs = 5 + SCATTER, 5.3 + SCATTER
    honest, client = recommend(two_settings(*runs)), two_settings(*runs, sem=0.1)
    with pytest.warns(AxWarning, match=r"'cost' scatter 9\.9 times as much as their SEMs"):
        best = recommend(client)
    assert best.interval == pytest.approx(honest.interval, abs=0.2)
    assert best.confidence == pytest.approx(honest.confidence, abs=0.04)
    assert (best.bonferroni, best.tolerance) == pytest.approx((honest.bonferroni, honest.tolerance))
    attach(client, 2.0, 10.0, (5.0, 0.1))
    with warnings.catch_warnings(action="error", category=AxWarning):
        assert recommend(client).parameters == best.parameters


def test_replicates_that_contradict_a_sem_of_zero_are_believed():
    runs = 5 + SCATTER, 6 + SCATTER
    with pytest.warns(AxWarning, match="differ although their SEM is 0"):
        best = recommend(two_settings(*runs, sem=0.0))
    assert best.interval == pytest.approx(recommend(two_settings(*runs)).interval)


def test_a_plant_that_drifts_keeps_its_sems():
    best = recommend(two_settings(np.linspace(7, 9, 8), np.linspace(5, 6, 8), 0.01, drift=True))
    assert best.mean == pytest.approx(6, abs=0.15)


def test_a_study_checks_its_sems_before_it_concludes():
    client, plant = new_client(confidence=0.8, tolerance=0.5, budget=40), noisy_bowl()
    with pytest.warns(AxWarning, match="as much as their SEMs"):
        finish(client, lambda x, y: (plant(x, y), 0.05))
    assert phases(client).count("replicate") >= 4


@pytest.mark.parametrize("outlier", [(3.0, 0.0), (0.0, -3.0)])
def test_one_outlier_does_not_decide_between_replicated_settings(outlier):
    first, second = (
        [*mean + 0.1 * SCATTER, mean + off] for mean, off in zip((5, 5.2), outlier, strict=True)
    )
    assert np.mean(first) > np.mean(second)
    client = two_settings(first, second, tolerance=0.05)
    for y in (0.0, 5.0, 15.0, 20.0):
        attach(client, 0.0, y, 6 + y / 5)
    best = recommend(client)
    assert (best.parameters["x"], best.confidence > 0.9) == (-2, True)
    assert best.mean == pytest.approx(5, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "expected"), [(0.01, 0.06), (1, 0.1), (1000, 0.12)])
def test_the_default_tolerance_follows_the_tables_range_up_to_the_noise(unit, expected):
    client = new_client([Simulation(table(lambda x, y: unit * bowl(x, y)))])
    for x in (0.4, 0.5, 0.6):
        attach(client, x, 12.0, (bowl(x, 12), 0.12))
    assert recommend(client).tolerance == pytest.approx(expected, rel=0.05)


def test_what_is_borrowed_widens_the_intervals_but_not_the_comparisons():
    draws, noise = np.random.default_rng(0).normal([0, 1], size=(1000, 2)), np.ones(2)
    own, borrowed = (Selection(Outlook(draws, noise, b), [], 0.1) for b in (0, np.array([0, 1])))
    assert borrowed.chances.tolist() == own.chances.tolist()
    assert borrowed.objective.draws.var(axis=0) == pytest.approx([1, 2] * draws.var(axis=0))
    assert borrowed.objective.draws.mean(axis=0) == pytest.approx(draws.mean(axis=0))
