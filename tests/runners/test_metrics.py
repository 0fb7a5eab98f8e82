"""Entering a runner changes where the metrics' values come from, and nothing else."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from ax import Client
from ax.api.configs import StorageConfig
from ax.core import Metric
from ax.core.map_metric import MapMetric
from ax.storage.sqa_store.db import create_all_tables, get_engine, init_engine_and_session_factory

from ax_priorbo import ExecutorRunner, load, prior_strategy, recommend, save
from tests.studies import PARAMETERS, new_client


def plant(x, y):
    return {"cost": x, "power": y, "heat": x + y, "wear": x - y}


def traits(client):
    metrics = client._experiment.metrics.items()
    return {name: (m.lower_is_better, m.properties, m.signature) for name, m in metrics}


def run_one(client):
    with ThreadPoolExecutor(1) as thread, ExecutorRunner(client, plant, executor=thread):
        client.run_trials(max_trials=1, initial_seconds_between_polls=0)


@pytest.mark.parametrize("form", ["save", "json", "sql"])
def test_the_metrics_keep_what_they_had(form, tmp_path):
    path, storage = tmp_path / "study", None
    if form == "sql":
        storage = StorageConfig(url=f"sqlite:///{path}")
        init_engine_and_session_factory(url=storage.url, force_init=True)
        create_all_tables(get_engine())
    client = Client(storage_config=storage)
    client.configure_experiment(PARAMETERS, name="tower")
    client.configure_optimization("-cost, power", ["heat <= 30"])
    client._experiment.metrics["cost"].properties["unit"] = "EUR"
    client._experiment.add_metric(Metric("wear", True, {"unit": "mm"}, "sensor_7"))
    client.set_generation_strategy(prior_strategy(seed=0))
    expected = {
        "cost": (True, {"unit": "EUR"}, "cost"),
        "power": (False, {}, "power"),
        "heat": (None, {}, "heat"),
        "wear": (True, {"unit": "mm"}, "sensor_7"),
    }
    run_one(client)
    assert traits(client) == expected
    if form == "save":
        save(client, path)
        client = load(path)
    elif form == "json":
        client.save_to_json_file(str(path))
        client = Client.load_from_json_file(str(path))
    else:
        client = Client.load_from_database("tower", storage_config=storage)
    assert traits(client) == expected
    run_one(client)
    assert traits(client) == expected
    results = client._experiment.lookup_data().df
    assert results["metric_signature"].tolist().count("sensor_7") == 2
    assert client._experiment.metrics["wear"].clone().signature == "sensor_7"


def test_a_computed_signature_is_kept():
    class Sensor(MapMetric):
        @property
        def signature(self):
            return f"sensor_{self.name}"

    client = new_client()
    client._experiment.add_metric(Sensor("wear"))
    run_one(client)
    assert traits(client)["wear"] == (None, {}, "sensor_wear")


def test_results_from_before_the_runner_still_count():
    client = new_client()
    client._experiment.update_metric(Metric("cost", lower_is_better=True))
    for x in (-2.0, -1.0, 0.0, 1.0, 2.0):
        client.complete_trial(client.attach_trial({"x": x, "y": 1.0}), {"cost": (x, 0.0)})
    with ExecutorRunner(client, plant):
        assert recommend(client).parameters == {"x": -2.0, "y": 1.0}
