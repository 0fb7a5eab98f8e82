from dataclasses import replace

import numpy as np
import pytest
import torch
from ax.adapter.registry import Generators
from ax.core import ObservationFeatures
from ax.exceptions.core import UserInputError
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from scipy.spatial.distance import pdist
from scipy.special import softmax

from ax_priorbo import Method, load, save, trust
from ax_priorbo.acquisition import AEI, EQI, MLEI, PGEI, WMEI, LogKGCP, LogNoisyKGCP, UtilityMean
from ax_priorbo.engine.methods import METHODS
from tests.studies import attach_random, bowl, new_client, record, suggest

INFORMED = [name for name, method in METHODS.items() if method.uses_simulations]


def test_the_table_has_lenzs_sixteen_rows():
    rows = [f"{model}-{name}" for model in ("pik", "wmk") for name in ("ei", "mlei", "pgei")]
    rows += ["pik-wmei", "sek-pgei"]
    assert set(INFORMED) == {
        "auto",
        "prior-mean",
        "kgcp",
        "ensemble",
        *rows,
        *(f"{row}-m" for row in rows),
    }
    assert len(set(METHODS.values())) == len(METHODS)


@pytest.mark.parametrize("method", INFORMED)
def test_method_minimises_in_batches_reports_and_reloads(method, simulations, tmp_path):
    client = attach_random(new_client(simulations, method=method), 8)
    batch = client.get_next_trials(max_trials=2)
    settings = [list(setting.values()) for setting in batch.values()]
    assert min(bowl(*setting) for setting in settings) < 7
    assert pdist(np.array(settings) / [4, 20]).min() > 1e-3
    reported, kept = trust(client).drop(columns="emulator_r2"), record(client, 8)
    assert reported.to_dict() == {column: kept[column] for column in reported}
    assert reported["weight"].sum() == pytest.approx(1)
    save(client, tmp_path / "study.json")
    restored = load(tmp_path / "study.json")
    assert record(restored, 8) == kept
    assert suggest(restored) == suggest(client)


@pytest.mark.parametrize("fitting", ["ml", "bounded", "slice"])
def test_a_fitting_that_ignores_the_priors_still_trusts_the_close_table(fitting, simulations):
    method = Method(model="local-gain", acquisition="wmei", fitting=fitting)
    weights = trust(attach_random(new_client(simulations, method=method), 8))["weight"]
    assert weights["close"] > 0.7


@pytest.mark.slow
@pytest.mark.parametrize("method", INFORMED)
def test_method_maximises_from_a_single_result(method, simulations):
    client = new_client(simulations, method=method, objective="cost", initial_trials=1)
    assert client._experiment.search_space.check_membership(suggest(attach_random(client, 1)))
    client = attach_random(new_client(simulations, method=method, objective="cost"), 8)
    assert bowl(**suggest(client)) > 13


def report(simulations, method):
    return trust(attach_random(new_client(simulations, method=method), 8))


def test_algorithms_2_and_4_use_the_members_they_should(simulations):
    ei, mlei, wmei = (report(simulations, f"pik-{name}") for name in ("ei", "mlei", "wmei"))
    weights = softmax(ei["score"])
    assert ei["weight"].tolist() == pytest.approx(weights)
    assert ei["used"].tolist() == [1, 0, 0]
    assert mlei["used"].tolist() == pytest.approx(weights)
    assert wmei["used"].tolist() == pytest.approx(weights * [1, 0, 1] / weights[[0, 2]].sum())


def test_algorithm_3_lets_the_best_tables_mixture_compete(simulations):
    client = attach_random(new_client(simulations, method="wmk-mlei"), 8)
    table = trust(client)
    scores = [*table["score"], table["mixture_score"]["close"]]
    close, unrelated, standard, mixture = softmax(scores)
    share = close / (close + standard)  # of the simulation in the mixed kernel
    expected = [close + share * mixture, unrelated, standard + (1 - share) * mixture]
    assert table["used"].tolist() == pytest.approx(expected)
    assert table["member"].tolist() == ["pik" if close > mixture else "wmk", "pik", "standard"]


def test_algorithm_4_drops_simulations_that_lose_to_the_standard_gp(simulations):
    client = attach_random(new_client(simulations[1:], method="pik-wmei"), 15)
    suggest(client)
    assert record(client, 15)["model"] == "standard"
    assert record(client, 15)["used"] == {"unrelated": 0, "no simulation": 1}


@pytest.mark.parametrize("method", ["sek-pgei", "sek-pgei-m"])
def test_only_the_best_table_guides(method, simulations):
    table = report(simulations, method)
    assert (
        table.index[table["alpha"] != 0].tolist()
        == [table["guided_score"][:2].idxmax()]
        == ["close"]
    )


def test_parts_compose_beyond_the_table(simulations):
    method = Method(model="wmk", acquisition="utility-mean", scoring="leave-one-out")
    client = attach_random(new_client(simulations, method=method), 8)
    assert bowl(**suggest(client)) < 7
    assert not trust(client)["score"].equals(
        report(simulations, replace(method, scoring=None))["score"]
    )
    features = [ObservationFeatures({"x": x, "y": 12.0}) for x in (0.5, -2.0)]
    good, bad = client._generation_strategy.adapter.evaluate_acquisition_function(features)
    assert good > bad


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "spline", "acquisition": "ei"}, "Unknown model 'spline'"),
        ({"model": "interpolating", "acquisition": "ei", "aggregate": False}, "aggregate=True"),
        ({"model": "pik", "acquisition": "ei", "scoring": "bic"}, "Unknown scoring 'bic'"),
        ({"model": "sek", "acquisition": "ei", "mismatch": True}, "mismatch=True needs"),
        ({"model": "plain", "acquisition": "ei", "scoring": "k-fold"}, "takes no scoring"),
        ({"model": "local-gain", "acquisition": "pgei"}, "cannot guide"),
    ],
)
def test_senseless_compositions_are_refused(options, message):
    with pytest.raises(UserInputError, match=message):
        Method(**options)


def with_axs_generator(criterion, objective, **options):
    client = attach_random(new_client(objective=objective), 12)
    kwargs = {"botorch_acqf_class": criterion, "botorch_acqf_options": options}
    node = GenerationNode("Ax", [GeneratorSpec(Generators.BOTORCH_MODULAR, kwargs)])
    client.set_generation_strategy(GenerationStrategy(nodes=[node]))
    torch.manual_seed(0)
    return client


@pytest.mark.slow
@pytest.mark.parametrize("criterion", [WMEI, MLEI, UtilityMean, AEI, EQI, LogKGCP, LogNoisyKGCP])
def test_criteria_work_in_axs_own_generator(criterion, tmp_path):
    save(with_axs_generator(criterion, "-cost"), tmp_path / "study.json")
    first, second = load(tmp_path / "study.json").get_next_trials(max_trials=2).values()
    # KGCP does not verify an improvement that it is sure of, but probes around it.
    assert bowl(**first) < (8 if criterion in (LogKGCP, LogNoisyKGCP) else 7)
    assert first != pytest.approx(second, abs=1e-3)


def test_pgei_guides_axs_own_generator():
    client = with_axs_generator(PGEI, "cost", prior=lambda X: X[..., :1], alpha=-50.0)
    assert suggest(client)["x"] == pytest.approx(-2)
