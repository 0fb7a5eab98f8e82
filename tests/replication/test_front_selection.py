import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from ax_priorbo.replication.dominance import Dominance
from ax_priorbo.replication.front_selection import FrontSelection
from ax_priorbo.replication.outlook import Outlook
from ax_priorbo.replication.selection import Selection


def selection(means, deviations, tolerance=0.1, thresholds=-np.inf, margins=(), draws=4000):
    """Independent normal beliefs of `n x m` values, whose runs have a deviation of 1."""
    means = np.array(means, float)
    values = np.random.default_rng(0).normal(means, deviations, (draws, *means.shape))
    outlooks = [Outlook(own, np.ones(len(means))) for own in np.moveaxis(values, -1, 0)]
    rules = (np.broadcast_to(rule, means.shape[1]) for rule in (tolerance, thresholds))
    return FrontSelection(outlooks, margins, *rules)


def next_run(chosen, pending=0, allowed=True):
    size = len(chosen.chances)
    return chosen.next_run(np.broadcast_to(pending, size), np.broadcast_to(allowed, size))


@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(1, 4), st.integers(0, 2))
def test_dominance_is_its_definition_applied_pair_by_pair(seed, count, objectives, tolerance):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 6, (12, count, objectives)).astype(float)  # with many ties
    within, listed = rng.random((12, count)) < 0.8, rng.random(count) < 0.5
    found = Dominance(values, within, np.full(objectives, tolerance), np.ones(objectives))
    errors = found.errors(np.arange(count), listed[None])[:, 0]
    for draw, own in enumerate(values):
        feasible = [i for i in range(count) if within[draw, i] and min(own[i]) >= 1]
        front = [
            i
            for i in feasible
            if not any(
                min(own[j] - own[i]) >= 0 and max(own[j] - own[i]) > tolerance for j in feasible
            )
        ]
        assert found.on_front[draw].nonzero()[0].tolist() == front
        is_complete = all(
            any(max(own[j] - own[i]) <= tolerance for i in listed.nonzero()[0])
            for j in feasible
            if min(own[j]) >= 1 + tolerance
        )
        assert (errors[draw] == 0) == ({*listed.nonzero()[0]} <= {*front} and is_complete)


def test_a_chance_is_the_normal_probability():
    chosen = selection([[0, 0], [0.2, -0.1]], [[0.3, 0.2], [0, 0]], draws=100_000)
    no_better = norm.cdf([0.2, -0.1], scale=[0.3, 0.2])
    close = no_better - norm.cdf([0.1, -0.2], scale=[0.3, 0.2])
    assert chosen.chances[0] == pytest.approx(1 - no_better.prod() + close.prod(), abs=5e-3)


def test_with_one_objective_it_is_the_selection_of_a_best_setting():
    draws = Outlook(np.random.default_rng(0).normal([1, 0.6, 0], 0.2, (4000, 3)), np.ones(3))
    one, front = Selection(draws, [], 0.1), FrontSelection([draws], [], np.r_[0.1], np.r_[-np.inf])
    assert (front.picks.tolist(), front.confidence) == ([one.pick], one.confidence)
    np.testing.assert_array_equal(front.chances, one.chances)


def test_the_chances_and_the_confidence_come_true_as_often_as_they_say():
    rng, stated, hits = np.random.default_rng(1), [], []
    prior = np.array([[0, 1], [0.5, 0.6], [0.6, 0.4], [1, 0], [0.3, 0.3]])
    for _ in range(300):
        truth = rng.normal(prior, 0.2)
        chosen = selection((prior + rng.normal(truth, 0.2)) / 2, 0.2 / 2**0.5, draws=500)
        real = Dominance(truth[None], np.ones((1, 5), bool), np.full(2, 0.1), np.full(2, -np.inf))
        picks = chosen.picks
        is_right = not real.errors(picks, np.ones((1, len(picks)), bool)).item()
        stated.append([chosen.confidence, chosen.chances[picks].mean()])
        hits.append([is_right, real.on_front[0, picks].mean()])
    np.testing.assert_allclose(np.mean(stated, axis=0), np.mean(hits, axis=0), atol=0.05)


def test_a_tie_in_one_objective_does_not_save_a_setting_that_is_far_worse_in_the_other():
    chosen = selection([[1, 1], [1.01, -5], [0, 2], [0.95, 0.98]], 0)
    assert (chosen.picks.tolist(), chosen.confidence) == ([0, 2], 1)
    assert chosen.chances.tolist() == [1, 1, 1, 1]  # but the list needs neither 1 nor 3
    assert selection([[1, 1], [1, -5]], 0).chances.tolist() == [1, 0]


def test_a_crowd_of_doubtful_rivals_leaves_no_hole_in_the_front():
    chosen = selection([[5, -5], *[[0, 0]] * 30], 0.5)
    assert chosen.chances[1:].max() < 0.5
    assert chosen.picks[0] == 0 < chosen.picks[1]


def test_a_setting_on_a_threshold_is_not_missed_and_limits_rule_others_out():
    margin = Outlook(np.tile([1.0, 1.0, -1.0], (4000, 1)), np.ones(3))
    chosen = selection([[1, 1], [0, 3], [9, 9]], 0.01, thresholds=0, margins=[margin])
    assert (chosen.picks.tolist(), chosen.confidence) == ([0], 1)
    assert chosen.feasibility == pytest.approx([1, 0.5, 0], abs=0.03)
    hopeless = selection([[1, 1], [0, 3]], 0.01, thresholds=5)
    assert (len(hopeless.picks), hopeless.confidence, next_run(hopeless)) == (0, 0, 0)


def test_runs_go_where_membership_is_in_doubt_and_the_forecast_rises_with_them():
    # The first is the least known, but on the front whatever its values.
    means = [[20, -20], [0, 0], [-0.1, -0.1], [-20, 20], [-30, -30]]
    chosen = selection(means, np.array([2, 0.02, 0.5, 0.02, 2])[:, None])
    assert next_run(chosen) == 2
    assert next_run(chosen, allowed=np.arange(5) != 2) != 2
    forecasts = [chosen.forecast(runs, np.ones(5, bool)) for runs in (0, 30, 3000)]
    assert chosen.confidence == forecasts[0] < forecasts[1] < forecasts[2]
    assert forecasts[2] > 0.9
