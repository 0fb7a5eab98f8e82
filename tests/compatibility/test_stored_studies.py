"""Whatever a release stored opens whole, goes on, and can be stored again."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from ax import Client
from ax.api.configs import StorageConfig
from ax.exceptions.core import OptimizationComplete, UnsupportedError
from ax.storage.sqa_store import db

from ax_priorbo import ExecutorRunner, load, recommend, revise, save, trust
from ax_priorbo.acquisition import WMEI
from tests.compatibility import facts

EXPECTED = {
    f"{path.parent.name}/{name}": expected
    for path in sorted(Path(__file__).parent.glob("version-*/expected.json"))
    for name, expected in json.loads(path.read_text()).items()
}
STUDIES = [name for name in EXPECTED if not name.endswith("command-line")]


def reopen(path):
    if path.suffix == ".sqlite":
        storage = StorageConfig(url=f"sqlite:///{path}")
        db.init_engine_and_session_factory(url=storage.url, force_init=True)
        return Client.load_from_database("tower", storage_config=storage)
    return load(path) if path.name.startswith("save-") else Client.load_from_json_file(str(path))


def store(client, path):
    """Write the study in the form that it came in. A database is written at every step."""
    if path.name.startswith("save-"):
        save(client, path)
    elif path.suffix == ".json":
        client.save_to_json_file(str(path))


def assert_contents(client, expected, path):
    found = facts.contents(client)
    rounding = 0 if path.name.startswith("save-") else 1e-9  # Ax keeps ten decimal places
    results = pytest.approx(expected["results"], rel=0, abs=rounding, nan_ok=True)
    assert found.pop("results") == results
    for key, value in found.items():  # as text, since NaN does not equal itself
        assert json.dumps(value, sort_keys=True) == json.dumps(expected[key], sort_keys=True), key


def finish(client, index):
    result = facts.plant(**client._experiment.trials[index].arm.parameters)
    sem = client._experiment.lookup_data().df["sem"].iloc[0]  # Ax takes no mix of known and NaN
    client.complete_trial(index, {k: (float(result[k]), sem) for k in client._experiment.metrics})


def step(client):
    (index,) = client.get_next_trials(1, fixed_parameters=facts.conditions(client))
    finish(client, index)
    return client._experiment.trials[index]


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_opens_whole(name, stored):
    client, expected = reopen(stored / name), EXPECTED[name]
    assert_contents(client, expected["contents"], stored / name)
    if expected.get("tables"):
        assert facts.tables(client) == pytest.approx(expected["tables"], abs=1e-3)
    # The models may improve, so of their conclusions only the clear ones must hold.
    if "trust" in expected:
        weights = trust(client)["weight"]
        assert weights.index.tolist() == list(expected["trust"])
        assert weights.sum() == pytest.approx(1)
        if (most := max(expected["trust"], key=expected["trust"].get)) != "no simulation":
            assert weights.idxmax() == most
    if "recommendation" in expected:
        best, then = facts.pick(client), expected["recommendation"]
        tested = [trial["setting"] for trial in expected["contents"]["trials"]]
        assert facts.conditions(client) or best.parameters in tested
        costs = [
            facts.plant(**setting)["cost"] for setting in (best.parameters, then["parameters"])
        ]
        assert costs[0] < costs[1] + 0.5  # the costs span 10
        assert best.mean == pytest.approx(then["mean"], abs=0.5)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_goes_on_and_is_stored_again(name, stored):
    client, before = reopen(stored / name), EXPECTED[name]["contents"]["trials"]
    for index in sorted(client._experiment.running_trial_indices):
        finish(client, index)
    trial = step(client)
    assert (trial.index, trial.status.name) == (len(before), "COMPLETED")
    assert client._experiment.search_space.check_membership(trial.arm.parameters)
    if (earlier := before[-1]["record"]) is not None:
        for key in ("budget", "safety"):
            assert facts.record(trial)[key] == earlier[key]
    store(client, stored / name)
    again = reopen(stored / name)
    assert_contents(again, facts.contents(client), stored / name)
    if earlier is not None:
        assert trust(again).index.tolist() == list(EXPECTED[name]["trust"])


def test_the_clients_own_settings_are_kept(released):
    client = load(released / "save-safe.json")
    assert client._random_seed == 3
    assert client._maybe_early_stopping_strategy.percentile_threshold == 30


@pytest.mark.parametrize("name", ["save-safe.json", "studies.sqlite"])
def test_a_study_that_was_on_a_runner_enters_a_new_one(name, released):
    client, quick = reopen(released / name), {"initial_seconds_between_polls": 0}
    client.mark_trial_abandoned(8)
    with pytest.raises(UnsupportedError, match="does not keep its function"):
        client._experiment.runner.run_trial(9, {"x": 0.0, "y": 1.0})
    with ThreadPoolExecutor(1) as thread, ExecutorRunner(client, facts.plant, executor=thread):
        client.run_trials(max_trials=1, **quick)
    store(client, released / name)
    last = reopen(released / name).summarize().iloc[9]
    assert last["cost"] == pytest.approx(facts.plant(last["x"], last["y"])["cost"])


def test_a_round_is_finished_and_the_goal_is_kept(released):
    client = load(released / "save-noisy.json")
    assert recommend(client).tolerance == 0.25
    new = client._experiment.trials[12].arm.name
    trials = [step(client) for _ in range(4)]  # runs=4 owes two, and extra=2 two more
    assert [trial.arm.name for trial in trials[:2]] == [new, new]
    assert [facts.record(trial).get("round") for trial in trials] == [12] * 4
    revise(client, budget=20)  # whose last 30 % have begun, and the best setting is clear
    with pytest.raises(OptimizationComplete, match=r"(?i)confiden"):
        client.get_next_trials(max_trials=1)


def test_the_method_is_kept(released):
    assert facts.record(step(load(released / "save-mixed.json")))["model"] == "pik"


def test_axs_generator_keeps_our_criterion(released):
    client = Client.load_from_json_file(str(released / "ax-criterion.json"))
    (spec,) = client._generation_strategy.current_node.generator_specs
    assert spec.generator_kwargs["botorch_acqf_class"] is WMEI


def test_the_candidates_are_kept(stored):
    client = load(stored / "version-3/save-candidates.json")
    setting = step(client).arm.parameters
    assert setting == {name: round(value, 2) for name, value in setting.items()}  # as listed


@pytest.mark.parametrize(
    ("name", "stepping", "longest", "rule"),
    [
        ("save-context.json", "y", 5, lambda x, y, **_: x * y <= 26),
        ("revised.sqlite", "x", 0.5, lambda x, y: x + y <= 19.5 + 1e-8),
    ],
)
def test_steps_and_rules_are_kept(stored, name, stepping, longest, rule):
    client = reopen(stored / "version-3" / name)
    before = [*client._experiment.trials.values()][-1].arm.parameters
    setting = step(client).arm.parameters
    assert abs(setting[stepping] - before[stepping]) <= longest
    assert rule(**setting)


def test_drift_is_kept(stored):
    assert recommend(reopen(stored / "version-3/ax-drift.json")).bonferroni is None
