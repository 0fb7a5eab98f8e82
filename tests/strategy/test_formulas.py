from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from ax.core.derived_metric import ExpressionDerivedMetric
from ax.exceptions.core import AxWarning, UserInputError
from scipy import stats
from scipy.spatial.distance import pdist

from ax_priorbo import (
    ExecutorRunner,
    Simulation,
    Simulator,
    load,
    recommend,
    revise,
    save,
    sweep,
    trust,
    write_report,
)
from ax_priorbo.engine.candidates.safe_region import heavy_tail, risks
from ax_priorbo.strategy.clients import node_of
from tests.studies import attach, attach_random, finish, new_client, run, suggest, table

MISS = {"miss": "abs(width - 3)"}
POINTS = torch.tensor([[0.1, 0.9], [0.5, 0.5], [0.9, 0.2], [1.0, 1.0]], dtype=torch.double)


def weld(x, y):
    return {"width": 2.5 + np.sin(x) + y / 20, "heat": 2 + x + y / 10}


@pytest.fixture(scope="module")
def biased():
    return Simulation(table(lambda x, y: weld(x + 0.5, 1.2 * y), rows=60), name="biased")


def aiming(simulations=(), **options):
    return new_client(simulations, **{"objective": "-miss", "formulas": MISS, **options})


def judge(client, name="miss"):
    study = node_of(client).study()
    return study.surrogates.judge(study.record.config.named(name))


def width_of(model):
    """Return a formula's one input at `POINTS`, as a distribution for each."""
    mean, variance = model.inputs[0].predict(POINTS)
    return [*map(stats.norm, mean.tolist(), variance.sqrt().tolist())]


@torch.no_grad()
def test_the_search_maximises_the_composite_expected_improvement():
    client = attach_random(aiming(), 3, weld)
    model, generator = judge(client), node_of(client).study().generator
    gains = generator.acquisition_values(POINTS[:, None], POINTS[:0]).exp()
    best = float(model.data.runs.Y.min())
    expected = [
        w.expect(lambda y: best - abs(y - 3), lb=3 - best, ub=3 + best) for w in width_of(model)
    ]
    assert (gains * -model.data.scale.factor).tolist() == pytest.approx(expected, abs=0.03 * best)


@torch.no_grad()
def test_probabilities_and_intervals_are_those_of_a_folded_normal():
    model = judge(attach_random(aiming(), 3, weld))
    folded = [stats.foldnorm(abs(w.mean() - 3) / w.std(), scale=w.std()) for w in width_of(model)]
    chances = model.log_better(POINTS, 0.6).exp()
    assert chances.tolist() == pytest.approx([f.cdf(0.6) for f in folded], abs=0.03)
    bands = np.array([f.ppf([0.025, 0.5, 0.975]) for f in folded])
    assert model.band(POINTS).numpy() == pytest.approx(bands, abs=0.02)


def test_a_study_hits_the_target_and_serves_every_call(biased, tmp_path):
    client = aiming([biased], limits=["heat <= 3.5"])
    run(client, 4, weld)
    pick = recommend(client)
    assert abs(weld(**pick.parameters)["width"] - 3) < 0.05
    assert 0 <= pick.interval[0] <= pick.mean <= pick.interval[1]
    assert trust(client)["weight"].sum() == pytest.approx(1)
    (predicted,) = client.predict([pick.parameters])
    assert predicted["miss"][0] < 0.1
    assert predicted["width"][0] == pytest.approx(3, abs=0.1)
    assert client.get_best_parameterization()[1]["miss"][0] < 0.1
    save(client, tmp_path / "study.json")
    assert suggest(load(tmp_path / "study.json")) == pytest.approx(suggest(client))


def test_a_batch_does_not_crowd_on_the_target():
    client = attach_random(aiming(initial_trials=3), 3, weld)
    batch = [[s["x"] / 4, s["y"] / 20] for s in client.get_next_trials(3).values()]
    assert pdist(batch).min() > 0.02


def test_an_input_without_a_bad_side_is_not_warped():
    def steep(x, y):
        return {"width": np.exp(3 * x + y / 10)}

    assert judge(attach_random(aiming(), 12, steep)).inputs[0].data.scale.warp is None
    rising = aiming(formulas={"miss": "2 * width"})
    assert judge(attach_random(rising, 12, steep)).inputs[0].data.scale.warp is not None


def test_a_formula_is_a_column_where_its_inputs_cannot_serve():
    safe = aiming(objective="-heat", limits=["miss <= 1"], safety=0.9)
    for client in (aiming(method="sko"), safe):
        assert not judge(attach_random(client, 3, weld)).inputs
    attach(disaster := attach_random(aiming(), 9, weld), 0.0, 0.0, {"width": 1e6})
    with pytest.warns(AxWarning, match="far from all other"):
        assert not judge(disaster).inputs
    attach(mixed := attach_random(aiming(), 3, weld), 0.0, 0.0, {"miss": 0.5})
    with pytest.warns(AxWarning, match=r"Trial 3 lacks \['width'\]"):
        assert not judge(mixed).inputs


def test_an_undefined_value_and_a_stop_count_as_failures():
    client = attach_random(aiming(formulas={"miss": "log(width)"}), 2, weld)
    attach(client, 0.0, 0.0, {"width": -1.0})
    client.attach_data(index := client.attach_trial({"x": 1.0, "y": 1.0}), {"width": 2.0}, 1)
    client.mark_trial_early_stopped(index)
    with pytest.warns(AxWarning, match="undefined at {'width': -1.0}"):
        assert len(node_of(client).study().record.results.failures) == 2


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        (MISS | {"spare": "2 * heat"}, r"Nothing uses the formulas \['spare'\]"),
        ({"miss": "width - x"}, r"names the parameters \['x'\]"),
        ({"miss": "x", "x": "width"}, "has a parameter's name"),
    ],
)
def test_formulas_that_do_not_fit_the_study_are_refused(formulas, message):
    with pytest.raises(UserInputError, match=message):
        revise(aiming(), formulas=formulas)


def test_ax_gets_the_values_but_keeps_those_that_were_reported():
    client = aiming()
    attach(client, 0.0, 0.0, {"width": 5.0})
    attach(client, 1.0, 0.0, {"width": 4.0, "miss": 7.0})
    suggest(client)
    assert client.summarize()["miss"].tolist()[:2] == [2, 7]
    revise(client, formulas={"miss": "abs(width - 5)"})
    suggest(client)
    assert client.summarize()["miss"].tolist()[:2] == [0, 7]
    with pytest.warns(AxWarning, match="Trial 0 lacks .* has no value"):
        revise(client, formulas={"miss": "abs(depth - 5)"})


def derived(text, **options):
    client = attach_random(aiming(formulas={}), 3, weld)
    metric = ExpressionDerivedMetric("miss", ["width"], text, **options)
    client._experiment.update_metric(metric)
    return client


def test_a_derived_metric_that_cannot_be_followed_stays_ordinary():
    for client in (derived("sin(width)"), derived("2 * width", relativize_inputs=True)):
        with pytest.warns(AxWarning, match="modelled by itself"):
            assert node_of(client).study().record.config.objective.formula is None


@pytest.mark.parametrize("make", [aiming, lambda: derived("Abs(width - 3)^1")])
def test_the_runner_needs_only_the_inputs(make):
    client = make()
    with ThreadPoolExecutor(1) as pool, ExecutorRunner(client, weld, executor=pool):
        client.run_trials(2, initial_seconds_between_polls=0)
    last = client.summarize().iloc[-1]
    assert last["miss"] == pytest.approx(abs(last["width"] - 3))
    assert judge(client).inputs


def test_a_refined_sweep_gathers_at_the_target():
    with ThreadPoolExecutor(1) as pool:
        rows = sweep(aiming(), weld, 120, executor=pool, refine=True).table
    misses = (rows["width"] - 3).abs()
    assert misses[-40:].median() < misses[:20].median() / 2


@pytest.mark.slow
def test_safety_holds_for_a_band_around_a_target(biased):
    client = aiming([biased], objective="-heat", limits=["miss <= 0.7"], safety=0.9)
    results = [weld(**setting) for setting in run(client, 8, weld)]
    assert sum(abs(result["width"] - 3) > 0.7 for result in results) <= 1
    assert results[-1]["heat"] < results[0]["heat"]
    assert judge(client).inputs[0].data.cautious


@pytest.mark.slow
@torch.no_grad()
def test_a_linear_formula_has_the_heavy_tails_of_its_input(biased):
    options = {"objective": "-width", "limits": ["twice <= 9"], "safety": 0.9}
    client = attach_random(new_client([biased], formulas={"twice": "2 * heat"}, **options), 3, weld)
    with torch.enable_grad():
        feasibility, (heat,) = (
            node_of(client).study().surrogates.feasibility,
            judge(client, "twice").inputs,
        )
        mean, variance, weights = heat.next_run(POINTS)
    expected = weights @ heavy_tail((mean - heat.data.scale.of_value(4.5)) / variance.sqrt())
    assert risks(feasibility, POINTS, 0.0)[0].tolist() == pytest.approx(expected.tolist(), abs=0.02)


@pytest.mark.slow
def test_a_noisy_study_reaches_its_confidence_and_has_a_report(biased, tmp_path):
    rng = np.random.default_rng(0)
    client = aiming([biased], confidence=0.8, tolerance=0.1, budget=14)
    finish(client, lambda x, y: {"width": weld(x, y)["width"] + rng.normal(0, 0.05)}, batch=1)
    pick = recommend(client)
    assert pick.confidence >= 0.8
    assert abs(weld(**pick.parameters)["width"] - 3) < 0.1
    write_report(client, tmp_path / "report.html")


@pytest.mark.slow
@pytest.mark.parametrize("drift", [False, True])
def test_the_target_is_hit_in_a_context(biased, drift):
    client = aiming([biased], context=["y"], drift=drift)
    for y in (2.0, 16.0, 9.0):
        for index, setting in client.get_next_trials(2, fixed_parameters={"y": y}).items():
            client.complete_trial(index, {"width": float(weld(**setting)["width"])})
    assert weld(**recommend(client, at={"y": 12.0}).parameters)["width"] == pytest.approx(
        3, abs=0.15
    )


@pytest.mark.slow
def test_a_simulator_serves_a_ratio_among_several_objectives():
    model = Simulator(lambda x, y: weld(x + 0.3, y), calls=60)
    formulas = MISS | {"ratio": "heat / width"}
    client = aiming([model], objective="-miss, -ratio", formulas=formulas)
    assert min(abs(weld(**setting)["width"] - 3) for setting in run(client, 5, weld)) < 0.3
    assert client.get_pareto_frontier()
