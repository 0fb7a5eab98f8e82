"""Ax's definition: an abandoned setting is not run again. A failed one may be."""

import pandas as pd
import pytest
from ax import ChoiceParameterConfig
from ax.core import Arm
from ax.exceptions.core import OptimizationComplete

from ax_priorbo import Replication, recommend
from ax_priorbo.strategy.clients import node_of
from tests.studies import attach, bowl, finish, new_client, noisy_bowl, run, suggest

BEST, OTHERS = {"x": 0.5, "y": 12.0}, [(0.0, 10.0), (-1.5, 3.0), (1.5, 18.0)]


def given_up(plant=bowl, **options):
    """Return a study whose best setting has one result, and was abandoned at its second run."""
    client = new_client(**options)
    for x, y in [BEST.values(), *OTHERS]:
        attach(client, x, y, plant(x, y))
    client.mark_trial_abandoned(client.attach_trial(BEST))
    return client


def test_a_failed_replicate_is_asked_for_again_but_an_abandoned_one_is_not():
    client = new_client(replication=Replication("fixed", runs=4))
    (first,) = run(client, 1)
    assert suggest(client) == first
    client.mark_trial_failed(1)
    assert suggest(client) == first
    client.mark_trial_abandoned(2)
    assert suggest(client) != first


@pytest.mark.parametrize("rule", ["auto", "fixed", "ocba", "inc", "inc+", "doubling"])
def test_no_rule_runs_it_again(rule):
    client = given_up(plant := noisy_bowl(), replication=rule, initial_trials=4)
    assert BEST not in run(client, 6 if rule in ("fixed", "ocba", "doubling") else 3, plant)


def test_identification_does_not_and_ends_if_the_doubt_is_about_it():
    def plant(x, y):
        return (5.0, 1.0) if (x, y) == (0.5, 12.0) else (5.2 + abs(x) * 9, 0.1)

    listed = pd.DataFrame([BEST.values(), *OTHERS], columns=["x", "y"])
    client = given_up(plant, confidence=0.99, tolerance=0.01, candidates=listed)
    assert "a setting that was abandoned" in finish(client, plant)
    assert sum(t.arm.parameters == BEST for t in client._experiment.trials.values()) == 2


def test_its_results_still_count_and_a_run_that_the_user_attaches_lifts_the_ban():
    client = given_up(replication="fixed")
    assert recommend(client).parameters == BEST
    attach(client, **BEST, cost=5.0)
    assert suggest(client) == BEST


def test_an_arm_of_a_batch_and_a_baseline_are_given_up_too():
    client = new_client(replication="fixed")
    client.complete_trial(client.attach_baseline(BEST), {"cost": 5.0})
    batch = client._experiment.new_batch_trial().add_arms_and_weights([Arm(BEST)])
    batch.mark_running(no_runner_required=True).mark_arm_abandoned(batch.arms[0].name)
    assert suggest(client) != BEST


def test_a_safe_study_with_nothing_new_to_try_does_not_fall_back_on_it():
    client = new_client(limits=["heat <= 3"], safety=0.9)
    attach(client, **BEST, cost={"cost": 5.0, "heat": 2.0})
    assert node_of(client).study()._safe_rerun({}).setting == 0
    client.mark_trial_abandoned(client.attach_trial(BEST))
    assert node_of(client).study()._safe_rerun({}).setting is None


@pytest.mark.parametrize("drift", [False, True])
def test_it_is_no_new_setting_even_where_old_ones_may_serve_again(drift):
    client = new_client(parameters=[ChoiceParameterConfig("x", [0, 1], "int", True)], drift=drift)
    for x in (0, 1):
        client.complete_trial(client.attach_trial({"x": x}), {"cost": float(x)})
    client.mark_trial_abandoned(client.attach_trial({"x": 0}))
    if drift:
        assert suggest(client) == {"x": 1}
    else:
        with pytest.raises(OptimizationComplete):
            suggest(client)
