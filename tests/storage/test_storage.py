import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from ax import Client
from ax.api.configs import StorageConfig
from ax.early_stopping.strategies import PercentileEarlyStoppingStrategy
from ax.exceptions.core import UserInputError
from ax.storage.sqa_store.db import create_all_tables, get_engine, init_engine_and_session_factory
from pandas.testing import assert_frame_equal

from ax_priorbo import (
    ExecutorRunner,
    Simulation,
    load,
    prior_strategy,
    recommend,
    revise,
    save,
    trust,
)
from ax_priorbo.engine.methods import METHODS
from ax_priorbo.sources.table.emulators import emulation
from tests.studies import PARAMETERS, attach, attach_random, bowl, new_client, run, suggest, table

GO_ON = """
import json, sys, torch, ax_priorbo
torch.set_num_threads(1)
from ax_priorbo.sources.table.emulators import emulation
del emulation.train_emulators
print(json.dumps(ax_priorbo.load(sys.argv[1]).get_next_trials(1).popitem()[1]))
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.json"


@pytest.mark.slow
def test_a_new_process_makes_the_same_next_suggestion_without_the_table(path):
    source = path.with_name("table.csv")
    table(bowl).to_csv(source)
    client = new_client([Simulation.from_file(source)], seed=None)
    run(client, 3)
    suggest(client)
    save(client, path)
    source.unlink()
    other = subprocess.run([sys.executable, "-c", GO_ON, path], capture_output=True, check=True)
    assert json.loads(other.stdout) == suggest(client)


def test_everything_comes_back(simulations, path):
    client = new_client(simulations)
    attach(client, 0.1, 1.0, (3.123456789012345e-12, 1e-13))
    attach(client, 0.2, 2.0, 4e-12)
    client.attach_data(client.attach_trial({"x": 1.0, "y": 1.0}), {"cost": 1 / 3}, progression=2)
    client.set_early_stopping_strategy(PercentileEarlyStoppingStrategy(percentile_threshold=30))
    client._random_seed = 7
    save(client, path)
    restored = load(path)
    assert_frame_equal(
        restored._experiment.data.full_df, client._experiment.data.full_df, check_exact=True
    )
    assert_frame_equal(trust(restored), trust(client), check_exact=True)
    assert recommend(restored) == recommend(client)
    assert restored.predict([{"x": 0.0, "y": 3.0}]) == client.predict([{"x": 0.0, "y": 3.0}])
    assert restored._random_seed == 7
    assert restored._early_stopping_strategy.percentile_threshold == 30


def test_a_study_saved_before_its_first_trial_takes_the_clients_seed(path):
    clients = [Client(random_seed=3) for _ in range(2)]
    for client in clients:
        client.configure_experiment(parameters=PARAMETERS)
        client.configure_optimization(objective="-cost")
        client.set_generation_strategy(prior_strategy())
    save(clients[0], path)
    assert run(load(path), 2) == run(clients[1], 2)


def test_axs_own_json_calls_work(simulations, path, monkeypatch):
    client = attach_random(new_client(simulations), 4)
    suggest(client)
    client.save_to_json_file(str(path))
    monkeypatch.delattr(emulation, "train_emulators")
    assert suggest(Client.load_from_json_file(str(path))) == pytest.approx(
        suggest(client), abs=1e-2
    )


def test_axs_sql_storage_round_trips_a_study(simulations, path, monkeypatch):
    storage = StorageConfig(url=f"sqlite:///{path.with_suffix('.db')}")
    init_engine_and_session_factory(url=storage.url, force_init=True)
    create_all_tables(get_engine())
    client = Client(storage_config=storage, random_seed=3)
    client.configure_experiment(parameters=PARAMETERS, name="tower")
    client.configure_optimization(objective="-cost")
    client.set_generation_strategy(prior_strategy(simulations[:1], budget=9))
    run(client, 2)
    revise(client, add_simulations=simulations[1:])
    with ThreadPoolExecutor() as threads, ExecutorRunner(client, bowl, executor=threads):
        client.run_trials(max_trials=1, initial_seconds_between_polls=0)
    suggest(client)
    monkeypatch.delattr(emulation, "train_emulators")
    restored = Client.load_from_database("tower", storage_config=storage)
    node = restored._generation_strategy.current_node
    assert (node.seed, node.options.budget) == (3, 9)
    assert_frame_equal(restored.summarize(), client.summarize())
    assert_frame_equal(trust(restored), trust(client), atol=1e-4)
    assert list(restored.get_next_trials(max_trials=1)) == [4]


@pytest.mark.slow
def test_no_saved_trial_is_lost_to_50_kills(path):
    script = Path(__file__).with_name("killed_while_saving.py")
    done = subprocess.run([sys.executable, script, path, "50"], capture_output=True, check=True)
    rounds = json.loads(done.stdout)
    assert len(rounds) == 50
    assert all(saved <= found <= saved + 1 for saved, found in rounds)
    drafts = list(path.parent.glob(".*.tmp"))
    assert drafts, "no kill fell within a write"
    for draft in drafts:
        os.utime(draft, (0, 0))
    save(load(path), path)
    assert list(path.parent.iterdir()) == [path]


def test_a_cloned_strategy_serves_another_client(simulations):
    client, other = new_client(simulations), new_client()
    tried = run(client, 2)
    other.set_generation_strategy(client._generation_strategy.clone_reset())
    assert run(other, 2) == tried


def test_the_file_grows_by_under_30_kb_a_trial(simulations, path):
    client, sizes = new_client(simulations), []
    for _ in range(2):
        run(client, 3)
        save(client, path)
        sizes.append(path.stat().st_size)
    assert (sizes[1] - sizes[0]) / 3 < 30_000


@pytest.mark.parametrize("fault", ["encoding", "disk"])
def test_a_failed_save_leaves_the_old_file_whole(path, fault, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    client = attach_random(new_client(), 2)
    save(client, path)
    before = path.read_bytes()
    attach(client, 0.0, 0.0, 1.0)
    if fault == "disk":
        monkeypatch.setattr(os, "fsync", full_disk)
    else:
        client._experiment._properties["handle"] = object()
    with pytest.raises(Exception, match=r"No space|not registered"):
        save(client, path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "cannot be read as a study.*backup"),
        (lambda text: text.replace('"results"', '"other"'), "cannot be read as a study"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99.*Upgrade"),
        (lambda text: "[]", "not written by ax_priorbo.save"),
    ],
)
def test_unreadable_files_are_explained(path, damage, message):
    save(attach_random(new_client(), 1), path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(UserInputError, match=message):
        load(path)


def test_a_study_with_a_bad_table_can_still_be_saved(path):
    save(attach_random(new_client([Simulation(table(bowl).drop(columns="cost"))]), 2), path)
    assert len(load(path).summarize()) == 2


def test_format_version_1_opens_whole(monkeypatch):
    monkeypatch.delattr(emulation, "train_emulators")
    client = load(Path(__file__).parent / "saved" / "version-1.json")
    trials = client.summarize()
    assert trials["trial_status"].tolist() == ["COMPLETED"] * 3 + ["RUNNING"]
    assert trials["cost"][:3].tolist() == pytest.approx([14.1, 7.6, 5.316339])
    options = client._generation_strategy.current_node.options
    assert (options.method, options.initial_trials) == (METHODS["pik-wmei-m"], 2)
    assert (options.replication.rule, options.budget) == ("auto", 30)
    assert (options.confidence, options.tolerance, options.safety) == (0.9, 0.2, 0.8)
    assert trials["heat"][:3].tolist() == pytest.approx([1.5, 2.9, 3.503225])
    expected = table(bowl, rows=250).round(2).assign(note="sweep")
    assert_frame_equal(options.simulations["close"].table, expected, check_dtype=False)
    (tables,) = client._generation_strategy.current_node.study().surrogates.sources.values()
    middle = tables.in_metric_units(torch.tensor([[0.5, 0.5]]).double())
    assert middle[0].tolist() == pytest.approx([bowl(0, 10), bowl(0, 10) + 1], abs=0.1)
    assert [(e.expansion is None, e.knee is None) for e in tables.predictors] == [
        (False, True),
        (True, False),
    ]
    assert list(client.get_next_trials(max_trials=1)) == [4]


def test_saving_fits_and_trains_nothing(path, monkeypatch):
    client = attach_random(new_client([Simulation(table(bowl))]), 3)
    monkeypatch.delattr(emulation, "train_emulators")
    save(client, path)
    assert client._generation_strategy.current_node._latest is None
    assert len(load(path).summarize()) == 3
