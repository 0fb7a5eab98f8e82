import numpy as np
import pytest
from ax import ChoiceParameterConfig
from ax.exceptions.core import UserInputError
from scipy.spatial.distance import cdist

from ax_priorbo import Method, load, recommend, save, trust
from ax_priorbo.engine.candidates.ensemble import around, lengths_of
from ax_priorbo.models.fitting import bounds
from tests.studies import (
    attach,
    attach_random,
    bowl,
    finish,
    new_client,
    noisy_bowl,
    record,
    run,
    suggest,
)


def exact_bowl(x, y):
    return float(bowl(x, y)), 0.0


def attach_all(client, plant, trials):
    for x, y in np.random.default_rng(1).uniform((-2, 0), (2, 20), (trials, 2)).tolist():
        attach(client, x, y, plant(x, y))
    return client


@pytest.mark.parametrize(
    ("plant", "form"),
    [
        (exact_bowl, "closed"),
        (lambda x, y: float(bowl(x, y)), "closed"),
        (lambda x, y: (float(bowl(x, y)), 0.3), "noisy"),
        (noisy_bowl(0.7), "noisy"),
    ],
)
def test_kgcp_picks_its_form_from_the_data(plant, form):
    client = attach_all(new_client(method="kgcp"), plant, 40)
    suggest(client)
    assert (record(client, 40)["model"], record(client, 40)["form"]) == ("kriging", form)


def test_the_models_optimum_is_labelled_as_untested():
    client = attach_all(new_client(method="kgcp", budget=18), exact_bowl, 8)
    finish(client, exact_bowl)
    tested, optimum = recommend(client), recommend(client, untested=True)
    assert (tested.tested, optimum.tested, optimum.runs) == (True, False, 0)
    assert bowl(**optimum.parameters) < min(bowl(**tested.parameters), 5.02)
    assert optimum.interval[0] < bowl(**optimum.parameters) < optimum.interval[1]
    assert len(client._experiment.trials) == 18


def test_the_models_optimum_may_be_a_tested_setting():
    choices = {"x": [-2.0, 0.5], "y": [0.0, 12.0]}
    parameters = [ChoiceParameterConfig(k, v, "float", True) for k, v in choices.items()]
    client = new_client(parameters=parameters)
    run(client, 4)
    assert recommend(client, untested=True) == recommend(client)


def test_the_models_optimum_meets_the_constraints():
    client = new_client()
    client.configure_optimization(objective="-cost", outcome_constraints=["heat <= 0"])
    for x, y in np.random.default_rng(1).uniform((-2, 0), (2, 20), (25, 2)).tolist():
        results = {"cost": float(bowl(x, y)), "heat": x}
        client.complete_trial(client.attach_trial({"x": x, "y": y}), results)
    assert -0.15 < recommend(client, untested=True).parameters["x"] < 0


@pytest.mark.slow
@pytest.mark.parametrize("fitting", ["ml", "slice", "bounded", "ensemble"])
@pytest.mark.parametrize("acquisition", ["ei", "kgcp"])
@pytest.mark.parametrize("informed", [False, True])
def test_fittings_compose_with_criteria_and_simulations_and_reload(
    fitting, acquisition, informed, simulations, tmp_path
):
    method = Method(model="kriging", acquisition=acquisition, fitting=fitting)
    client = attach_random(new_client(simulations if informed else (), method=method), 8)
    run(client, 4)
    assert bowl(**recommend(client, untested=True).parameters) < 6
    suggest(client)
    assert trust(client)["weight"].idxmax() == ("close" if informed else "no simulation")
    save(client, tmp_path / "study.json")
    assert suggest(load(tmp_path / "study.json")) == suggest(client)


@pytest.mark.parametrize("fitting", ["ml", "slice", "bounded", "ensemble"])
def test_fittings_survive_one_setting_and_constant_results(fitting):
    method = Method(model="kriging", acquisition="kgcp", fitting=fitting)
    client = new_client(method=method, initial_trials=1)
    attach(client, 0.0, 1.0, 3.0)
    attach(client, 0.0, 1.0, 3.0)
    assert len({tuple(setting.values()) for setting in run(client, 3, lambda x, y: 3.0)}) == 3


def test_a_bounded_fit_starts_from_the_last_one(monkeypatch):
    method = Method(model="plain", acquisition="ei", fitting="bounded")
    client, starts, maximise = attach_random(new_client(method=method), 6), [], bounds.maximise
    run(client, 1)
    monkeypatch.setattr(bounds, "maximise", lambda *a: (starts.append(a[1]), maximise(*a)))
    suggest(client)
    assert [start.tolist() for start in starts] == [record(client, 6)["hyperparameters"]]


def test_a_fitting_that_a_model_cannot_take_is_refused():
    with pytest.raises(UserInputError, match="use the model 'local-gain'"):
        Method(model="pik", acquisition="kgcp", fitting="slice")


def test_the_ensembles_length_scales():
    lengths = lengths_of(3, seed=0)
    assert np.floor(5 * (np.log10(lengths) + 3) / 3).tolist() == [0, 1, 2, 3, 4]
    assert lengths != lengths_of(4, seed=0)
    lengths = [0.01, 0.04, 0.1, 0.4, 0.7]
    found = [around(lengths, winner) for winner in (0, 2, 4)]
    assert np.ravel(found) == pytest.approx([0.001, 0.02, 0.08, 0.2, 0.6, 1.0])


@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.slow
def test_the_ensemble_follows_algorithm_3(batch):
    client = attach_all(new_client(method="ensemble", budget=36), exact_bowl, 6)
    finish(client, exact_bowl, batch)
    table = client.summarize()
    unit, cost = (table[["x", "y"]].to_numpy() + np.array([2, 0])) / [4, 20], table["cost"]
    notes = {index: record(client, index)["ensemble"] for index in range(6, 36)}
    first_radius = np.sort(cdist(unit[:6], unit[:6])[cost[:6].argmin()])[1] / 2
    for index, note in notes.items():
        mates = [i for i in notes if notes[i]["round"] == note["round"]]
        spread = [i for i in mates if notes[i]["stage"] != "refine"]
        lengths = lengths_of(note["round"], seed=0)
        if note["stage"] == "spread":
            assert note["radius"] == pytest.approx(first_radius * max(1 - (index - 6) / 21, 0))
            assert cdist(unit[[index]], unit[:index]).min() > note["radius"]
            assert note["length"] == lengths[note["index"]]
        elif note["stage"] == "refine":
            winner = notes[cost[spread].idxmin()]["index"]
            assert note["length"] == around(lengths, winner)[mates.index(index) - len(spread)]
    stages = [note["stage"] for note in notes.values() if note["round"] == 1]
    assert stages[-2:] == ["refine"] * 2
    assert 3 <= len(stages) < 7  # the shortest length-scale stays within the radius
    assert cost.min() < 5.01


def test_the_ensemble_goes_on_after_failures_and_beside_replication():
    client, rng = (
        new_client(method="ensemble", replication="ocba", budget=30),
        np.random.default_rng(0),
    )
    plant = noisy_bowl(0.1)
    finish(client, lambda x, y: None if rng.random() < 0.3 else plant(x, y), batch=3)
    assert sum("ensemble" in record(client, index) for index in range(30)) >= 3
    assert recommend(client).runs >= 1
