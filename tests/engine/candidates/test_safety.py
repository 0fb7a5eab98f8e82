import numpy as np
import pytest
import torch
from ax import ChoiceParameterConfig, RangeParameterConfig
from ax.exceptions.core import SearchSpaceExhausted, UserInputError
from scipy import stats

from ax_priorbo import Simulation, load, prior_strategy, recommend, revise, save, trust
from ax_priorbo.engine.candidates.safe_region import heavy_tail, tightened
from ax_priorbo.strategy.clients import node_of
from tests.studies import attach, bowl, finish, heated, new_client, record, run, suggest, table

LIMIT = ["heat <= 3"]


def heats(settings):
    return np.array([heated(**setting)["heat"] for setting in settings])


def test_limits_get_simulation_priors_from_the_tables_that_have_them(optimists, simulations):
    client = new_client([optimists[0], simulations[0]], limits=LIMIT)
    tried = run(client, 8, heated)
    assert heats(tried)[0] == pytest.approx(3.5, abs=0.1)  # the limit, as the table has it
    assert 6.77 < bowl(**recommend(client).parameters) < 6.9
    weights = trust(client, metric="heat")["weight"]
    assert weights["0.3 too cool"] > 0.8
    assert weights["close"] == 0
    with pytest.raises(UserInputError, match=r"Choose one of \['cost', 'heat']"):
        trust(client, metric="wear")


@pytest.mark.slow
def test_optimistic_tables_lead_safely_to_the_limit(optimists):
    client = new_client(optimists, limits=LIMIT, safety=0.95)
    tried = run(client, 14, heated)
    assert heats(tried)[0] < 0.5  # among the coolest, not the best
    assert heats(tried).max() <= 3
    assert heats([recommend(client).parameters]) > 2.75
    assert bowl(**recommend(client).parameters) < 7.7


def test_a_known_safe_trial_is_enough_to_start_from():
    client = new_client(limits=LIMIT, safety=0.95)
    attach(client, -0.5, 8.0, heated(-0.5, 8.0))
    assert heats(run(client, 16, heated)).max() <= 3
    assert bowl(**recommend(client).parameters) < 7.7  # from 10.6; 6.78 on the limit itself


def test_a_first_batch_stays_well_inside(optimists):
    batch = new_client(optimists, limits=LIMIT, safety=0.95).get_next_trials(max_trials=4).values()
    assert len({tuple(setting.values()) for setting in batch}) == 4
    assert heats(batch).max() < 2


@pytest.mark.parametrize("start", ["nothing", "no column", "disagreement", "a hot trial"])
def test_without_a_safe_start_nothing_is_suggested(start, simulations, optimists):
    tables = {"no column": simulations, "disagreement": optimists}.get(start, ())
    client = new_client(tables, limits=["heat <= -0.6"], safety=0.95)
    if start == "a hot trial":
        attach(client, 0.0, 10.0, heated(0.0, 10.0))
    with pytest.raises(SearchSpaceExhausted, match=r"probability 0\.95.*Attach a trial"):
        suggest(client)
    assert len(client._experiment.trials) == (start == "a hot trial")


def test_a_table_does_not_vouch_for_where_it_has_no_rows():
    part = Simulation(table(heated, rows=600).query("x > 0.8"))
    assert suggest(new_client([part], limits=LIMIT, safety=0.95))["x"] > 0.4
    with pytest.raises(SearchSpaceExhausted):
        suggest(new_client([part], limits=["heat <= 2.4"], safety=0.95))


def test_an_unsafe_setting_is_neither_repeated_nor_recommended(optimists):
    client = new_client(optimists, limits=LIMIT, safety=0.95, replication="fixed", budget=9)
    attach(client, 0.5, 12.0, heated(0.5, 12.0))
    attach(client, -1.0, 8.0, heated(-1.0, 8.0))
    finish(client, heated)
    assert (client.summarize()["heat"][1:] <= 3).all()
    assert record(client, 2)["phase"] == "replicate"
    assert heats([recommend(client).parameters]) <= 3


def test_a_discrete_space_ends_when_its_safe_part_is_used_up(optimists):
    parameters = [
        RangeParameterConfig("x", (-2, 2), "int"),
        ChoiceParameterConfig("y", [0.0, 15.0], "float", is_ordered=True),
    ]
    client = new_client(optimists, parameters=parameters, limits=["heat <= 3.4"], safety=0.95)
    for x, y in [(-2, 0.0), (-1, 0.0), (-2, 15.0)]:
        attach(client, x, y, heated(x, y))
    with pytest.raises(SearchSpaceExhausted, match="lower `safety`"):
        run(client, 10, heated)
    assert set(client.summarize()["heat"]) >= {0, 1, 1.5, 2}
    assert client.summarize()["heat"].max() <= 3.4


def test_safety_can_be_revised_and_saved(optimists, tmp_path):
    client = new_client(optimists, limits=LIMIT)
    revise(client, safety=0.9)
    save(client, tmp_path / "study.json")
    assert heats([suggest(load(tmp_path / "study.json"))]) < 0.5


def test_safety_needs_a_limit_and_a_probability():
    with pytest.raises(UserInputError, match="there are none"):
        suggest(new_client(safety=0.95))
    with pytest.raises(UserInputError, match="safety must be above 0 and below 1"):
        prior_strategy(safety=95)


def test_the_tail_is_students():
    t = torch.linspace(-6, 30, 50, dtype=torch.double)
    np.testing.assert_allclose(heavy_tail(t), stats.t.sf(t, 4), rtol=1e-6)


def test_a_breach_tightens_the_demand_until_clean_runs_make_up_for_it(optimists):
    assert (
        tightened(0.95, [False] * 9)
        == tightened(0.95, [True] + [False] * 39)
        == pytest.approx(0.95)
    )
    assert 0.98 < tightened(0.95, [True, False]) < tightened(0.95, [True, True])
    client = new_client(optimists, limits=LIMIT, safety=0.95)
    attach(client, 2.0, 20.0, heated(2.0, 20.0))
    attach(client, -2.0, 0.0, heated(-2.0, 0.0))
    run(client, 1, lambda x, y: {"cost": 9.0, "heat": 3.1})
    assert 0.95 < node_of(client).study().generator.safety <= tightened(0.95, [True])


def test_a_start_on_the_limit_is_run_again_and_then_left():
    client = new_client(limits=LIMIT, safety=0.95)
    attach(client, 0.0, 9.99, heated(0.0, 9.99))
    run(client, 6, heated)
    trials = client.summarize()
    assert trials["arm_name"][:3].tolist() == ["0_0", "1_0", "0_0"]
    assert trials["heat"].max() < 3.1  # one short step shows how close it is
    assert trials["heat"].min() < 2.9


def test_a_study_with_no_safe_result_gets_a_remedy():
    client = new_client(limits=LIMIT, safety=0.95)
    attach(client, 1.0, 15.0, heated(1.0, 15.0))
    with pytest.raises(SearchSpaceExhausted, match=r"no result so far.*Attach a trial"):
        run(client, 3, heated)


def test_a_start_near_the_limit_retreats_and_then_searches():
    client = new_client(limits=LIMIT, safety=0.95)
    exact = {"cost": (bowl(-0.5, 14.4), 0.0), "heat": (2.94, 0.0)}
    client.complete_trial(client.attach_trial({"x": -0.5, "y": 14.4}), exact)
    for _ in range(12):
        ((index, setting),) = client.get_next_trials(max_trials=1).items()
        client.complete_trial(index, {k: (float(v), 0.0) for k, v in heated(**setting).items()})
    heat = client.summarize()["heat"]
    assert heat.max() <= 3
    assert heat.min() < 2.9
    assert (record(client, 1)["phase"], record(client, 12)["phase"]) == ("initial", "search")
