import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from ax import ChoiceParameterConfig, Client, RangeParameterConfig
from ax.api.protocols.metric import IMetric
from ax.api.protocols.runner import IRunner
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import SearchSpaceExhausted, UserInputError
from scipy.spatial.distance import pdist

from ax_priorbo import Simulation, prior_strategy, recommend, trust
from ax_priorbo.engine.record import record as trial_record
from ax_priorbo.engine.surrogates import local_gain
from ax_priorbo.sources.table.emulators import emulation
from tests.studies import (
    PARAMETERS,
    attach,
    attach_random,
    bowl,
    new_client,
    record,
    run,
    suggest,
    table,
)


def spacing(settings):
    return pdist(pd.DataFrame(settings) / [4, 20]).min()


def test_first_suggestion_is_the_simulations_optimum(simulations):
    assert suggest(new_client(simulations[:1])) == pytest.approx({"x": 0.7, "y": 12}, abs=0.2)
    assert bowl(**suggest(new_client(simulations[:1], objective="cost"))) > 14.8


def test_first_batch_holds_each_simulations_optimum(simulations):
    batch = list(new_client(simulations).get_next_trials(max_trials=5).values())
    assert min(bowl(**setting) for setting in batch) < 5.5
    assert {"x": -2.0, "y": 20.0} in batch
    assert spacing(batch) > 0.1


def test_finds_the_real_optimum_and_the_helpful_table(simulations):
    client = new_client(simulations)
    run(client, 9)
    assert bowl(**recommend(client).parameters) < 5.05
    assert trust(client)["weight"].idxmax() == "close"


@pytest.mark.parametrize("method", ["auto", "plain"])
@pytest.mark.parametrize("sign", [1, -1])
def test_works_without_simulations(method, sign):
    client = new_client(method=method, objective="-cost" if sign > 0 else "cost")
    tried = run(client, 14, lambda x, y: sign * bowl(x, y))
    assert tried[0] == {"x": 0.0, "y": 10.0}
    assert [record(client, i)["phase"] for i in (4, 5)] == ["initial", "search"]
    assert bowl(**recommend(client).parameters) < 5.1


def test_a_table_that_points_the_wrong_way_is_overcome(simulations):
    client = new_client(simulations[:1])
    run(client, 16, lambda x, y: bowl(x + 1.7, y + 7))
    assert recommend(client).parameters == pytest.approx({"x": -1.2, "y": 5}, abs=0.5)


def test_every_kind_of_parameter():
    def plant(n, rate, kind, size, taps, on, unit="m"):
        penalties = {"a": 0.5, "b": 0, "c": 0.3}[kind] + {"s": 0.4, "m": 0.2, "l": 0}[size]
        smooth = ((n - 7) / 5) ** 2 + (math.log10(rate) + 2) ** 2 / 4
        return smooth + penalties + 0.3 * (taps != 3) + 0.3 * (not on)

    rng = np.random.default_rng(0)
    choices = {"kind": [*"abc"], "size": [*"sml"], "taps": [8, 3, 5], "on": [False, True]}
    frame = pd.DataFrame({name: rng.choice(values, 400) for name, values in choices.items()})
    frame = frame.assign(n=rng.integers(1, 11, 400), rate=10 ** rng.uniform(-4, 0, 400))
    frame["cost"] = [plant(**row) for row in frame.to_dict("records")]
    parameters = [
        RangeParameterConfig("n", (1, 10), "int"),
        RangeParameterConfig("rate", (1e-4, 1), "float", scaling="log"),
        ChoiceParameterConfig("kind", choices["kind"], "str", is_ordered=False),
        ChoiceParameterConfig("size", choices["size"], "str", is_ordered=True),
        ChoiceParameterConfig("taps", choices["taps"], "int", is_ordered=False),
        ChoiceParameterConfig("on", choices["on"], "bool", is_ordered=True),
        ChoiceParameterConfig("unit", ["m"], "str"),
    ]
    client = new_client([Simulation(frame)], parameters=parameters)
    tried = run(client, 4, plant)
    best = {"n": 7, "kind": "b", "size": "l", "taps": 3, "on": True, "unit": "m"}
    assert tried[0] == best | {"rate": pytest.approx(0.01, rel=0.3)}
    assert all(client._experiment.search_space.check_membership(setting) for setting in tried)
    assert suggest(client, fixed_parameters={"kind": "c", "taps": 8}).items() >= {
        ("kind", "c"),
        ("taps", 8),
    }


def test_a_discrete_space_is_used_up_without_repeats():
    parameters = [
        RangeParameterConfig("n", (1, 3), "int", scaling="log"),
        ChoiceParameterConfig("kind", [*"abc"], "str", is_ordered=False),
    ]
    client = new_client(parameters=parameters)
    tried = run(client, 7, lambda n, kind: n + ord(kind))
    tried += client.get_next_trials(max_trials=5).values()
    assert len({tuple(setting.values()) for setting in tried}) == len(tried) == 9
    with pytest.raises(SearchSpaceExhausted, match="No untried setting"):
        suggest(client)


def test_parameter_constraints_and_fixed_parameters_hold(simulations):
    client = new_client(simulations, constraints=["5 * x + y <= 10"])
    tried = [*run(client, 4), suggest(client, fixed_parameters={"x": 1.0})]
    assert all(5 * setting["x"] + setting["y"] <= 10 + 1e-8 for setting in tried)
    assert tried[-1]["x"] == 1.0


def test_attached_trials_count_as_initial_and_failed_ones_do_not(simulations):
    client = attach_random(new_client(simulations, initial_trials=3), 2)
    suggest(client)
    client.mark_trial_failed(2)
    run(client, 2)
    assert [record(client, i)["phase"] for i in (2, 3, 4)] == ["initial", "initial", "search"]


@pytest.mark.parametrize("results", [0, 5])
@pytest.mark.parametrize("outcome", ["failed", "abandoned", math.nan, math.inf])
def test_a_trial_without_a_result_is_not_suggested_again(simulations, outcome, results):
    client = attach_random(new_client(simulations), results)
    first = suggest(client)
    if isinstance(outcome, str):
        getattr(client, f"mark_trial_{outcome}")(results)
    else:
        client.complete_trial(results, raw_data={"cost": outcome})
    assert spacing([first, suggest(client)]) > 0.01


@pytest.mark.parametrize(
    "results", [[3.0] * 4, [(1.0, 0.1), 2.0, (3.0, 0.0)], [1e-12, 3e-12], [1e12, 3e12]]
)
def test_awkward_results_still_give_a_suggestion_and_a_recommendation(simulations, results):
    client = new_client(simulations)
    for i, result in enumerate(results):
        attach(client, i - 1.0, 5.0 * i, result)
    assert client._experiment.search_space.check_membership(suggest(client))
    best, first = recommend(client), np.ravel(results[0])[0]
    # Two results may differ by noise, so the mean lies somewhat towards the other.
    assert best.mean / first == pytest.approx(1, abs=0.2)
    assert best.interval[0] <= first <= best.interval[1]


def test_emulators_are_reused_by_a_study_with_other_bounds(simulations, monkeypatch):
    suggest(new_client(simulations))
    monkeypatch.delattr(emulation, "train_emulators")
    narrow = [RangeParameterConfig("x", (-1.0, 0.0), "float"), PARAMETERS[1]]
    assert suggest(new_client(simulations[:1], parameters=narrow))["x"] == 0.0


def test_suggestions_depend_on_the_seed_and_leave_global_randomness_alone():
    def design(client_seed, **options):
        client = Client(random_seed=client_seed)
        client.configure_experiment(parameters=PARAMETERS)
        client.configure_optimization(objective="-cost")
        client.set_generation_strategy(prior_strategy(initial_trials=2, **options))
        return run(client, 3)

    state = torch.get_rng_state()
    assert design(1) == design(None, seed=1) != design(2)
    assert torch.equal(torch.get_rng_state(), state)


def test_a_bad_table_leaves_the_experiment_as_it_was(simulations):
    broken = Simulation(table(bowl).drop(columns="cost"))
    client = attach_random(new_client([simulations[0], broken]), 2)
    with pytest.raises(UserInputError, match="'simulation 2' has no column 'cost'"):
        suggest(client)
    assert len(client._experiment.trials) == 2
    client.set_generation_strategy(prior_strategy(simulations))
    assert list(client.get_next_trials(max_trials=1)) == [2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"simulations": [Simulation(table(bowl), name="a")] * 2}, "Two simulations are named 'a'"),
        ({"simulations": [Simulation(table(bowl), name="no simulation")]}, "Give the simulation"),
        ({"simulations": [table(bowl)]}, "item 1 is a DataFrame"),
        ({"simulations": table(bowl)}, "is a DataFrame"),
        ({"method": "best"}, "Unknown method 'best'. Choose one of .'auto'"),
        ({"method": "pik-ei"}, "needs at least one simulation"),
        ({"initial_trials": -1}, "initial_trials must be a whole number"),
        ({"seed": 1.5}, "seed must be a whole number"),
    ],
)
def test_bad_settings_are_explained(options, message):
    with pytest.raises(UserInputError, match=message):
        prior_strategy(**options)


def test_a_baseline_and_unfinished_results_are_understood(simulations):
    client = new_client(simulations)
    baseline = client.attach_baseline({"x": 0.0, "y": 10.0})
    client.attach_data(baseline, {"cost": -50.0}, progression=1)
    run(client, 2)
    assert recommend(client).mean > 4
    client.complete_trial(baseline, {"cost": 2.0}, progression=2)
    assert recommend(client).parameters == {"x": 0.0, "y": 10.0}
    assert client._experiment.search_space.check_membership(suggest(client))


def test_run_trials_drives_the_strategy(simulations):
    class Plant(IRunner):
        def run_trial(self, trial_index, parameterization):
            return {"cost": float(bowl(**parameterization))}

        def poll_trial(self, trial_index, trial_metadata):
            return TrialStatus.COMPLETED

    class Cost(IMetric):
        def fetch(self, trial_index, trial_metadata):
            return 0, trial_metadata["cost"]

    client = new_client(simulations[:1])
    client.configure_runner(Plant())
    client.configure_metrics([Cost("cost")])
    client.run_trials(max_trials=4, parallelism=2, initial_seconds_between_polls=0)
    assert [record(client, i)["phase"] for i in (0, 3)] == ["initial", "search"]
    assert bowl(**recommend(client).parameters) < 5.5


def test_a_suggestion_screens_the_results_once_and_shares_its_fit(simulations, monkeypatch):
    client, calls = attach_random(new_client(simulations), 6), []
    for module, name in [(trial_record, "screened"), (local_gain, "fit_contenders")]:
        spy = partial(
            lambda f, *a, **k: (calls.append(f.__name__), f(*a, **k))[1], getattr(module, name)
        )
        monkeypatch.setattr(module, name, spy)
    setting = suggest(client)
    assert calls == ["screened", "fit_contenders"]
    mean = client.predict([setting])[0]["cost"][0]
    suggest(client)
    assert calls.count("fit_contenders") == 1
    noted = client._experiment.trials[6].generator_run.model_predictions
    assert noted[0]["cost"] == [pytest.approx(mean)]
