import pytest
import torch
from ax import Client
from ax.analysis import ContourPlot, CrossValidationPlot, SensitivityAnalysisPlot
from ax.core.analysis_card import ErrorAnalysisCard
from ax.exceptions.core import AxWarning, DataRequiredError, UnsupportedError, UserInputError
from scipy.stats import norm

from ax_priorbo import recommend, trust
from tests.studies import attach, attach_random, bowl, new_client


def test_predictions_and_the_best_point_include_the_last_result(simulations):
    client = attach_random(new_client(simulations), 8)
    attach(client, 0.5, 12.0, 5.0)
    best = recommend(client)
    mean, deviation = client.predict([best.parameters])[0]["cost"]
    assert client.get_best_parameterization()[0] == best.parameters == {"x": 0.5, "y": 12.0}
    assert [best.mean, mean] == pytest.approx([5, 5], abs=0.05)
    low, high = best.interval  # which also allows for doubt about the hyperparameters
    assert low < mean - 1.9 * deviation < mean + 1.9 * deviation < high < low + 1
    assert client.predict([{"x": 0.0, "y": 9.0}])[0]["cost"][0] == pytest.approx(
        bowl(0, 9), abs=0.3
    )


def test_a_replicated_good_setting_beats_a_lucky_run():
    client = new_client()
    for cost in (-1.0, 2.0, 2.0, 2.0):
        attach(client, -1.5, 2.0, cost)
    for cost in (0.1, 0.0, -0.1):
        attach(client, 1.5, 18.0, cost)
    best = recommend(client)
    assert (best.parameters, best.runs) == ({"x": 1.5, "y": 18.0}, 3)


def test_confidence_between_two_settings_is_the_normal_probability():
    client = new_client()
    attach(client, -2.0, 0.0, (1.0, 0.5))
    attach(client, 2.0, 20.0, (2.0, 0.5))
    best = recommend(client)
    model = client._generation_strategy.adapter.botorch_model
    joint = model.posterior(torch.tensor([[-2.0, 0.0], [2.0, 20.0]])).distribution
    gap = torch.tensor([-1.0, 1.0]).double()
    spread = (gap @ joint.covariance_matrix @ gap).sqrt().item()
    expected = norm.sf(-best.tolerance, (gap @ joint.mean).item(), spread)
    assert best.confidence == pytest.approx(expected, abs=0.02)
    assert 0.6 < expected < 0.95


def test_trust_is_even_at_first_and_always_sums_to_one(simulations):
    client = new_client(simulations)
    before = trust(client)
    assert before["weight"].to_dict() == dict.fromkeys(
        ["close", "unrelated", "no simulation"], 1 / 3
    )
    assert before["emulator_r2"][:2].min() > 0.99
    after = trust(attach_random(client, 10))["weight"]
    assert after.sum() == pytest.approx(1)
    assert after["close"] > 0.9


def test_plain_says_that_it_leaves_the_tables_unused(simulations):
    with pytest.warns(AxWarning, match="'plain' does not use simulations"):
        client = new_client(simulations, method="plain")
    assert trust(attach_random(client, 3))["weight"].tolist() == [0, 0, 1]


def test_asking_too_early_or_of_another_strategy_is_explained():
    with pytest.raises(DataRequiredError, match="Complete a trial"):
        recommend(new_client())
    with pytest.raises(UnsupportedError):
        new_client().predict([{"x": 0.0, "y": 1.0}])
    with pytest.raises(UserInputError, match="set_generation_strategy"):
        trust(Client())


@pytest.mark.parametrize("method", ["auto", "wmk-pgei-m"])
def test_axs_analyses_work_beside_a_tracking_metric(simulations, method):
    client = attach_random(new_client(simulations, method=method), 8)
    for index, setting in client.get_next_trials(max_trials=2).items():
        client.complete_trial(index, {"cost": float(bowl(**setting))})
    for index, trial in client._experiment.trials.items():
        client.attach_data(index, {"wear": 3 + trial.arm.parameters["x"]})
    assert client.predict([{"x": 0.3, "y": 9.0}])[0]["wear"][0] == pytest.approx(3.3, abs=0.05)
    chosen = [CrossValidationPlot(), SensitivityAnalysisPlot("cost"), ContourPlot("x", "y", "cost")]
    groups = client.compute_analyses(None if method == "auto" else chosen, display=False)
    cards = [card for group in groups for card in group.flatten()]
    assert not [card.blob for card in cards if isinstance(card, ErrorAnalysisCard)]
    assert {card.name for card in cards} >= {type(analysis).__name__ for analysis in chosen}
