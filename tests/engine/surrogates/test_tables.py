import pytest
from ax.exceptions.core import AxWarning, UserInputError

from ax_priorbo import Simulation, recommend, revise, trust
from tests.studies import attach, attach_random, bowl, heated, new_client, run, suggest, table


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e6, -1e-3])
def test_other_units_and_the_opposite_sign_still_guide(factor):
    client = new_client([Simulation(table(lambda x, y: factor * bowl(x, y) + 40), name="odd")])
    run(client, 9)
    assert bowl(**recommend(client).parameters) < 5.05
    assert trust(client)["weight"]["odd"] > 0.9


def test_units_that_disagree_are_warned_of_once():
    rows = table(bowl, rows=40)
    priced = [Simulation(rows.rename(columns={"cost": f"cost [{u}]"})) for u in ("EUR", "USD")]
    client = new_client(priced)
    with pytest.warns(AxWarning, match="in EUR .* but in USD") as caught:
        run(client, 2)
    assert sum("in EUR" in str(warning.message) for warning in caught) == 1


def test_all_missing_columns_are_named_at_once():
    renamed = Simulation(table(bowl).rename(columns={"cost": "a", "y": "b"}))
    with pytest.raises(UserInputError, match="'cost' or 'y'"):
        suggest(new_client([renamed]))


def test_a_table_of_part_of_the_space_is_not_believed_beyond_it():
    part = Simulation(table(bowl, rows=900).query("x < -0.5"))
    client = new_client([part])
    assert suggest(new_client([part]))["x"] < -0.3
    for x, y in table(bowl, rows=30).query("x < -0.5")[["x", "y"]].to_numpy().tolist():
        attach(client, x, y, bowl(x, y))
    inside, beyond = client.predict([{"x": -1.0, "y": 12.0}, {"x": 1.8, "y": 12.0}])
    assert abs(beyond["cost"][0] - bowl(1.8, 12)) < 2.5 * beyond["cost"][1]
    assert inside["cost"][1] < 0.2
    run(client, 8)
    assert bowl(**recommend(client).parameters) < 5.1


def test_a_table_that_lacks_a_parameter_guides_the_others():
    client = new_client([Simulation(table(lambda x, y: bowl(x, 12)).drop(columns="y"))])
    with pytest.warns(UserWarning, match="no column 'y'.*taken not to matter"):
        assert run(client, 1)[0]["x"] == pytest.approx(0.5, abs=0.1)
    run(client, 9)
    assert bowl(**recommend(client).parameters) < 5.1


def test_a_table_without_the_objective_serves_the_limit():
    heat = Simulation(table(heated).drop(columns="cost"))
    with pytest.warns(AxWarning, match="no column 'cost'.*only the other metrics"):
        assert heated(**suggest(new_client([heat], limits=["heat <= 1"])))["heat"] < 1.05


def test_an_earlier_study_is_a_simulation():
    earlier = attach_random(new_client(), 40)
    attach(earlier, 0.0, 0.0, None)
    earlier.attach_data(earlier.attach_trial({"x": 1.0, "y": 1.0}), {"cost": -9.0})
    simulation = Simulation.from_experiment(earlier, name="last year")
    assert simulation.table.equals(Simulation.from_experiment(earlier._experiment).table)
    assert len(simulation.table) == 40
    assert bowl(**suggest(new_client([simulation]))) < 5.5
    with pytest.raises(TypeError, match="load"):
        Simulation.from_experiment("study.json")


def test_a_simulation_joins_in_the_middle_of_a_study(simulations):
    client = attach_random(new_client(simulations[1:]), 7)
    revise(client, add_simulations=simulations[:1])
    assert trust(client)["weight"].idxmax() == "close"
    before = trust(client)
    for bad in (simulations[0], Simulation(table(bowl).drop(columns="cost"))):
        with pytest.raises(UserInputError, match=r"Two simulations|'simulation 3' has no column"):
            revise(client, add_simulations=[bad])
    assert trust(client).equals(before)
    assert bowl(**suggest(client)) < 5.5
