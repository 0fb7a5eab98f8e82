from collections import Counter

import numpy as np
import pytest
from ax import ChoiceParameterConfig, Client
from ax.exceptions.core import UnsupportedError, UserInputError
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import sem

from ax_priorbo import Method, Replication, load, prior_strategy, recommend, revise, save
from ax_priorbo.engine.methods import METHODS
from tests.studies import (
    arms,
    attach,
    attach_random,
    bowl,
    finish,
    new_client,
    noisy_bowl,
    phases,
    record,
    run,
    suggest,
)

RULES = ["fixed", "ocba", "inc", "inc+", "doubling", "auto"]
PROBES = [{"x": 0.3, "y": 9.0}, {"x": -1.0, "y": 15.0}]


def test_a_replicate_is_an_ordinary_trial_of_the_same_arm():
    client = new_client(replication=Replication("fixed", runs=3), initial_trials=2, budget=11)
    assert finish(client, noisy_bowl()).startswith("The budget of 11 trials is spent")
    assert arms(client) == ["0_0"] * 3 + ["3_0"] * 3 + ["6_0"] * 3 + ["9_0"] * 2
    assert phases(client)[3:7] == ["initial", "replicate", "replicate", "search"]
    assert client.get_best_parameterization()[3] in arms(client)
    assert len(client.summarize()) == 11


def test_ocba_adds_three_runs_to_each_new_settings_two():
    client = new_client(replication="ocba", initial_trials=3, budget=21)
    finish(client, noisy_bowl())
    assert phases(client) == ["initial", "replicate"] * 3 + ["search", *["replicate"] * 4] * 3
    assert min(Counter(arms(client)).values()) == 2


def test_parallel_rounds_each_get_their_runs():
    client = new_client(replication="ocba", initial_trials=3, budget=45)
    finish(client, noisy_bowl(), batch=4)
    rounds = Counter(record(client, index).get("round") for index in range(45))
    early = [index for index, phase in enumerate(phases(client)[:30]) if phase == "search"]
    assert [rounds[index] for index in early] == [4] * len(early) != []


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=3)
@given(seed=st.integers(0, 99), batch=st.integers(1, 7), confidence=st.sampled_from([0.99, None]))
def test_the_budget_holds_with_batches_failures_and_late_results(rule, seed, batch, confidence):
    client = new_client(replication=rule, initial_trials=2, budget=17, confidence=confidence)
    rng, plant = np.random.default_rng(seed), noisy_bowl(2.0, seed)
    late = client.get_next_trials(max_trials=2)
    reason = finish(client, lambda **x: None if rng.random() < 0.2 else plant(**x), batch)
    for index, setting in late.items():
        client.complete_trial(index, {"cost": plant(**setting)})
    trials = len(client._experiment.trials)
    assert trials == 17 or (trials < 17 and reason.startswith("Identification is complete"))
    assert len(set(arms(client))) < trials
    assert recommend(client).runs >= 1


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_a_study_reloaded_before_every_trial_is_the_same_study(rule, tmp_path):
    def study(between):
        client = new_client(replication=rule, initial_trials=2, budget=14)
        revise(client, confidence=0.999, tolerance=0)
        plant, waiting = noisy_bowl(20.0), {}
        for _ in range(14):
            client = between(client)
            index, setting = waiting.popitem() if waiting else (None, None)
            waiting = client.get_next_trials(max_trials=1)
            if setting is not None:
                client.complete_trial(index, {"cost": plant(**setting)})
        return [trial.arm.parameters for trial in client._experiment.trials.values()]

    def reloaded(client):
        save(client, tmp_path / "study.json")
        return load(tmp_path / "study.json")

    assert study(reloaded) == study(lambda client: client)


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("batch", [1, 4])
def test_results_with_sem_0_are_never_replicated(rule, batch):
    client = new_client(replication=rule, initial_trials=2, budget=8, confidence=0.9)
    assert "complete" in finish(client, lambda x, y: (float(bowl(x, y)), 0.0), batch)
    assert len(set(arms(client))) == 8


def test_a_failed_replicate_is_retried_but_not_for_ever():
    client = new_client(replication=Replication("fixed", runs=3), initial_trials=2, budget=10)
    results = iter([7.0, None, 7.1, 7.2, 9.0, None, None, None, 6.0, 6.1])
    finish(client, lambda x, y: next(results))
    assert arms(client) == ["0_0"] * 4 + ["4_0"] * 4 + ["8_0"] * 2


def test_a_replicate_respects_fixed_parameters():
    client = attach_random(new_client(replication="fixed"), 5, noisy_bowl())
    assert suggest(client, fixed_parameters={"x": 1.25})["x"] == 1.25


@pytest.mark.slow
def test_auto_measures_the_noise_and_leaves_a_quiet_plant_alone(simulations):
    quiet, noisy = (new_client(simulations, replication="auto") for _ in range(2))
    run(quiet, 16)
    run(noisy, 16, noisy_bowl(1.0))
    assert phases(quiet).count("replicate") == 2
    assert phases(noisy).count("replicate") >= 3


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_races_and_recommends(method, simulations):
    tables = simulations if METHODS[method].uses_simulations else ()
    client = new_client(tables, method=method, replication="inc", budget=12)
    finish(attach_random(client, 8, noisy_bowl(0.2)), noisy_bowl(0.2, seed=1))
    assert [record(client, index)["phase"] for index in (8, 9)] == ["search", "replicate"]
    assert bowl(**recommend(client).parameters) < 8


@pytest.mark.slow
@pytest.mark.parametrize("method", ["sko", "spo", "spo-ocba", "smac", "spo+"])
def test_moosbauers_methods_bring_their_rule_and_improve(method):
    client = attach_random(new_client(method=method, budget=44), 12, noisy_bowl(0.1))
    start = min(bowl(**trial.arm.parameters) for trial in client._experiment.trials.values())
    finish(client, noisy_bowl(0.1, seed=1), batch=2)
    assert (len(set(arms(client))) == 44) == (method == "sko")
    assert bowl(**recommend(client).parameters) < start


@pytest.mark.slow
@pytest.mark.parametrize("model", ["local-gain", "nugget", "interpolating", "forest", "pik"])
@pytest.mark.parametrize("acquisition", ["aei", "eqi", "cb", "mean"])
def test_criteria_and_surrogates_compose(model, acquisition, simulations):
    method = Method(model=model, acquisition=acquisition)
    client = new_client(simulations if method.uses_simulations else (), method=method)
    attach_random(attach_random(client, 12, noisy_bowl(0.2)), 3, noisy_bowl(0.2, seed=1))
    first, second = client.get_next_trials(max_trials=2).values()
    assert first != pytest.approx(second, abs=1e-4)
    assert min(bowl(**first), bowl(**second)) < 9


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "pik-ei-m", "spo", "sek-pgei"])
@pytest.mark.parametrize("reported", [None, 0.4])
def test_five_rows_give_the_model_of_their_mean_and_sem(method, reported, simulations):
    tables, plant = simulations if METHODS[method].uses_simulations else (), noisy_bowl()
    rows, summary = (new_client(tables, method=method) for _ in range(2))
    for x, y in np.random.default_rng(1).uniform((-2, 0), (2, 20), (6, 2)).tolist():
        costs = [plant(x, y) for _ in range(5)]
        for cost in costs:
            attach(rows, x, y, cost if reported is None else (cost, reported))
        error = float(sem(costs)) if reported is None else reported / 5**0.5
        attach(summary, x, y, (float(np.mean(costs)), error))
    for ours, theirs in zip(rows.predict(PROBES), summary.predict(PROBES), strict=True):
        # The two likelihoods differ by a constant, which can stop a fit one step sooner.
        assert ours["cost"] == pytest.approx(theirs["cost"], rel=1e-3)


def test_known_and_unknown_sems_mix_within_one_metric():
    client = attach_random(new_client(replication="auto"), 8, noisy_bowl())
    attach(client, 0.5, 12.0, (5.0, 0.01))
    attach(client, 0.5, 12.0, 5.9)
    attach(client, -1.5, 2.0, (-20.0, 100.0))
    best = recommend(client)
    assert (best.parameters, best.runs) == ({"x": 0.5, "y": 12.0}, 2)
    assert best.interval == pytest.approx((4.98, 5.02), abs=0.01)
    assert client._experiment.search_space.check_membership(suggest(client))


def test_an_exhausted_discrete_space_goes_on_to_identify():
    client, rng = Client(), np.random.default_rng(0)
    client.configure_experiment([ChoiceParameterConfig("valve", list("abc"), "str", False)])
    client.configure_optimization(objective="-cost")
    client.set_generation_strategy(prior_strategy(confidence=0.95, tolerance=0.1, seed=0))
    reason = finish(client, lambda valve: rng.normal({"a": 1, "b": 0, "c": 3}[valve]), batch=2)
    assert reason.startswith("Identification is complete")
    assert recommend(client).parameters == {"valve": "b"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replication": "often"}, "Unknown replication 'often'. Choose one of .'auto'"),
        ({"replication": 3}, "Unknown replication 3"),
        ({"budget": 0}, "budget must be a whole number from 1"),
        ({"confidence": 95}, "confidence must be above 0 and below 1"),
        ({"tolerance": float("nan")}, "tolerance must be a finite number"),
        ({"confidence": 0.9, "method": "smac"}, "Give a budget"),
        ({"confidence": 0.9, "tolerance": 0}, "might never end"),
        ({"replication": Replication("ocba", identification=0.3)}, "reaching a confidence"),
    ],
)
def test_bad_plans_are_explained(options, message):
    with pytest.raises(UserInputError, match=message):
        prior_strategy(**options)


def test_bad_rules_are_explained():
    with pytest.raises(UserInputError, match="'inc' takes no runs"):
        Replication("inc", runs=3)
    with pytest.raises(UserInputError, match="runs must be a whole number from 2"):
        Replication("ocba", runs=1)
    client = new_client(replication="fixed")
    with pytest.raises(UnsupportedError, match="one arm each trial"):
        client._generation_strategy.gen(client._experiment, n=2)
