import numpy as np
import pytest
from ax.exceptions.core import DataRequiredError, OptimizationComplete, UnsupportedError
from scipy.stats import norm, sem

from ax_priorbo import Replication, load, recommend, revise, save
from tests.studies import (
    arms,
    attach,
    attach_random,
    bowl,
    finish,
    new_client,
    noisy_bowl,
    phases,
    run,
    suggest,
)


def test_auto_searches_then_only_replicates_and_stops_when_sure(simulations):
    client = new_client(simulations, confidence=0.95, tolerance=0.2, budget=80)
    reason, best = finish(client, noisy_bowl()), recommend(client)
    assert reason.startswith(f"Identification is complete after {len(arms(client))} trials")
    assert (best.confidence >= 0.95, best.tolerance, best.runs >= 2) == (True, 0.2, True)
    assert len(arms(client)) < 80
    assert bowl(**best.parameters) < 5.3
    with pytest.raises(OptimizationComplete, match="is complete"):
        client.get_next_trials(max_trials=3)


def test_auto_ends_without_a_budget_and_not_at_once(simulations):
    client = new_client(simulations, confidence=0.9)
    assert finish(client, noisy_bowl(0.1)).startswith("Identification is complete")
    assert phases(client).count("search") >= 4
    assert bowl(**recommend(client).parameters) < 5.15


@pytest.mark.slow
def test_auto_keeps_more_of_the_budget_for_a_harder_identification():
    def identifying(**options):
        client = new_client(budget=40, **options)
        finish(client, noisy_bowl(2.0))
        return phases(client).count("identify")

    assert identifying(confidence=0.6, tolerance=2.0) <= 4
    assert identifying(confidence=0.999, tolerance=0.01) == 16


def test_algorithm_7_identifies_in_the_last_fifth_and_says_that_the_budget_ran_out():
    client = new_client(replication="ocba", confidence=0.999, tolerance=0, budget=30)
    reason = finish(client, noisy_bowl(3.0))
    assert reason.startswith("The budget of 30 trials is spent before identification was complete")
    assert f"confidence of {recommend(client).confidence:.3f}" in reason
    assert "). Another setting may still be the best. Call `recommend`" in reason
    assert [phase == "identify" for phase in phases(client)] == [False] * 24 + [True] * 6
    assert set(arms(client)[24:]) <= set(arms(client)[:24])


def test_algorithm_7_stops_at_the_bonferroni_figure():
    rule = Replication("ocba", identification=0.8)
    client = new_client(replication=rule, confidence=0.9, tolerance=0.3, budget=100)
    assert finish(client, noisy_bowl()).startswith("Identification is complete")
    best = recommend(client)
    assert min(best.bonferroni, best.confidence) >= 0.9
    assert 20 <= len(arms(client)) < 100


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["auto", "inc"])
@pytest.mark.filterwarnings("ignore:.* show a trend")  # a false alarm, with this noise
def test_a_higher_budget_goes_back_to_searching(rule, tmp_path):
    client, plant = new_client(replication=rule, confidence=0.9, budget=20), noisy_bowl()
    finish(client, plant)
    settings, trials = len(set(arms(client))), len(arms(client))
    save(client, tmp_path / "study.json")
    client = load(tmp_path / "study.json")
    revise(client, budget=40)
    finish(client, plant)
    assert len(set(arms(client))) > settings
    assert trials < len(arms(client)) <= 40


@pytest.mark.slow
def test_a_tighter_tolerance_only_identifies_further(simulations):
    client, plant = new_client(simulations, confidence=0.9, budget=45), noisy_bowl()
    finish(client, plant)
    trials = len(arms(client))
    revise(client, confidence=0.9999)
    finish(client, plant)
    assert set(phases(client)[trials:]) == {"identify"}


@pytest.mark.filterwarnings("ignore:.* show a trend")  # the results are attached in rising order
def test_the_bonferroni_figure_and_the_default_tolerance():
    client, costs = new_client(), np.array([[1.0, 2.0, 3.5], [2.5, 3.5, 5.0]])
    attach(client, -2.0, 0.0, costs[0, 0])
    assert recommend(client).bonferroni == 1
    attach(client, 2.0, 20.0, costs[1, 0])
    assert (recommend(client).bonferroni, recommend(client).tolerance) == (
        None,
        pytest.approx(0.015),
    )
    for cost in costs[0, 1:]:
        attach(client, -2.0, 0.0, cost)
        attach(client, 2.0, 20.0, cost + 1.5)
    best = recommend(client)
    assert best.tolerance == pytest.approx(costs[0].std(ddof=1) / 2)
    assert best.bonferroni == pytest.approx(
        norm.cdf((1.5 + best.tolerance) / np.hypot(*sem(costs.T)))
    )


@pytest.mark.parametrize("method", ["auto", "spo+", "smac"])
@pytest.mark.filterwarnings("ignore:.* show a trend")  # the results are attached in rising order
def test_one_lucky_run_never_beats_a_well_replicated_good_setting(method):
    client = attach_random(new_client(method=method), 5, lambda x, y: 12.0)
    for cost in 5 + 0.5 * norm.ppf(np.linspace(0.05, 0.95, 12)):
        attach(client, 0.5, 12.0, float(cost))
    attach(client, -2.0, 0.0, 4.4)
    assert recommend(client).runs == 12
    attach(client, 2.0, 0.0, 1.0)
    assert recommend(client).parameters == {"x": 2.0, "y": 0.0}


def limited(constraint, **options):
    client = new_client(**options)
    client.configure_optimization(objective="-cost", outcome_constraints=[constraint])
    return client


@pytest.mark.slow
@pytest.mark.parametrize("constraint", ["heat <= 0", "wear - 2 * heat >= 1"])
@pytest.mark.parametrize("rule", [None, "auto", "inc"])
def test_search_and_recommendation_meet_an_outcome_constraint(constraint, rule, simulations):
    client, plant = limited(constraint, simulations=simulations, replication=rule), noisy_bowl(0.05)
    for _ in range(24):
        ((index, setting),) = client.get_next_trials(max_trials=1).items()
        others = {"heat": (setting["x"], 0.01), "wear": (1.0 + setting["x"], 0.01)}
        client.complete_trial(index, {"cost": plant(**setting), **others})
    best = recommend(client)
    assert -0.3 < best.parameters["x"] <= 0.01
    assert bowl(**best.parameters) < 7


def test_nothing_is_recommended_while_no_setting_meets_the_constraints():
    client = limited("heat >= 10", initial_trials=1)
    run(client, 3)
    with pytest.raises(DataRequiredError, match=r"No tested setting is likely to meet.*heat >= 10"):
        recommend(client)
    for index in range(3):
        client.attach_data(index, {"heat": 1.0 + index})
    with pytest.raises(DataRequiredError, match="loosen a constraint"):
        recommend(client)
    assert client._experiment.search_space.check_membership(suggest(client))


def test_constraints_that_cannot_be_served_are_refused_at_once():
    with pytest.raises(UnsupportedError, match="'mean' cannot weigh outcome constraints"):
        suggest(limited("heat <= 0", method="spo-ocba"))
    with pytest.raises(UnsupportedError, match="relative to a baseline, but there is none"):
        suggest(limited("heat <= 0.9 * baseline"))
