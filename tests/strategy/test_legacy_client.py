import pytest
from ax.exceptions.core import DataRequiredError, UnsupportedError, UserInputError
from ax.service.ax_client import AxClient, ObjectiveProperties

from ax_priorbo import Simulation, prior_strategy, recommend, revise, save, trust, write_report
from tests.studies import heated, new_client, run

pytestmark = pytest.mark.filterwarnings("ignore:.*AxClient:DeprecationWarning")


def legacy(simulations=(), objectives=("cost",), trials=5):
    client = AxClient(prior_strategy(simulations, seed=0), verbose_logging=False)
    client.create_experiment(
        parameters=[
            {"name": "x", "type": "range", "bounds": [-2.0, 2.0]},
            {"name": "y", "type": "range", "bounds": [0.0, 20.0]},
        ],
        objectives=dict.fromkeys(objectives, ObjectiveProperties(minimize=True)),
    )
    for _ in range(trials):
        setting, index = client.get_next_trial()
        client.complete_trial(index, {name: float(heated(**setting)[name]) for name in objectives})
    return client


def test_results_are_those_of_the_newer_client(simulations, tmp_path):
    client, other = legacy(simulations), new_client(simulations)
    run(other, 5)
    assert recommend(client) == recommend(other)
    assert trust(client).equals(trust(other))
    assert client.get_model_predictions()[0]["cost"][0] == pytest.approx(
        other.summarize()["cost"][0], abs=0.1
    )
    assert len(Simulation.from_experiment(client).table) == 5
    write_report(client, tmp_path / "report.html")
    assert "Expect cost to average" in (tmp_path / "report.html").read_text("utf-8")


def test_the_report_shows_a_front(tmp_path):
    write_report(legacy(objectives=("cost", "heat"), trials=6), tmp_path / "report.html")
    assert "no single best setting" in (tmp_path / "report.html").read_text("utf-8")


def test_it_can_be_revised_and_asked_before_its_first_trial(simulations):
    client = legacy(trials=0)
    revise(client, add_simulations=simulations, budget=2)
    assert list(trust(client).index) == ["close", "unrelated", "no simulation"]
    with pytest.raises(DataRequiredError, match="nothing to recommend yet"):
        recommend(client)
    assert len(client.get_next_trials(5)[0]) == 2


def test_save_points_to_its_own_file_which_keeps_the_study(simulations, tmp_path):
    client, path = legacy(simulations), tmp_path / "study.json"
    with pytest.raises(UnsupportedError, match="save_to_json_file"):
        save(client, path)
    assert not path.exists()
    client.save_to_json_file(str(path))
    restored = AxClient.load_from_json_file(str(path))
    assert recommend(restored).parameters == recommend(client).parameters


def test_other_objects_are_explained():
    with pytest.raises(UserInputError, match="create_experiment"):
        recommend(AxClient(prior_strategy()))
    with pytest.raises(UserInputError, match="Client or AxClient, not Experiment"):
        trust(new_client()._experiment)
