import json

import numpy as np
import pandas as pd
import pytest
import torch
from pandas.testing import assert_frame_equal
from sklearn.metrics import r2_score

from ax_priorbo import Simulation
from ax_priorbo.simulations import emulation
from ax_priorbo.simulations.emulation import emulate
from ax_priorbo.simulations.emulator import EmulatorStack
from ax_priorbo.simulations.encoding import simulation_from_json, simulation_to_json
from ax_priorbo.simulations.query import Input, Query
from tests.studies import bowl, table

INPUTS = (Input("x", bounds=(-2, 2)), Input("y", bounds=(0, 20)))
COST = (("cost", 1.0),)
FRESH = np.random.default_rng(5).uniform((-2, 0), (2, 20), (500, 2))


def emulator_of(simulation, inputs=INPUTS):
    return emulate({"table": simulation}, Query(inputs, COST))[0]


def predict(emulator, X=FRESH):
    standardised = EmulatorStack([emulator])(torch.tensor(X, dtype=torch.double))[:, 0].numpy()
    return emulator.mean + emulator.deviation * standardised


def test_noise_is_smoothed_and_the_reported_fit_is_that_on_new_rows():
    rng = np.random.default_rng(1)

    def noisy(x, y):
        return bowl(x, y) + rng.normal(0, 1.5, len(x))

    emulator = emulator_of(Simulation(table(noisy, rows=600)))
    assert r2_score(bowl(*FRESH.T), predict(emulator)) > 0.95
    assert emulator.held_out_r2 == pytest.approx(
        r2_score(noisy(*FRESH.T), predict(emulator)), abs=0.1
    )


def test_ten_rows_are_enough_for_a_simple_shape():
    emulator = emulator_of(Simulation(table(lambda x, y: 5 * x + y, rows=10)))
    assert r2_score(FRESH @ [5, 1], predict(emulator)) > 0.9


def test_pure_noise_warns_even_when_rows_are_repeated():
    noise = table(lambda x, y: np.random.default_rng(1).normal(size=len(x)), rows=250)
    with pytest.warns(UserWarning, match="'table': the emulator predicts 'cost' poorly"):
        assert emulator_of(Simulation(noise.loc[noise.index.repeat(4)])).held_out_r2 < 0.1


def test_training_ignores_row_order_and_other_tables_and_leaves_global_state(simulations):
    together = emulate({s.name: s for s in simulations}, Query(INPUTS, COST))[0]
    state = torch.get_rng_state()
    with torch.no_grad():
        alone = emulator_of(Simulation(simulations[0].table[::-1]))
    np.testing.assert_allclose(predict(alone), predict(together), atol=0.02)
    assert torch.equal(torch.get_rng_state(), state)


def test_prediction_levels_off_far_outside_the_table(simulations):
    far = predict(emulator_of(simulations[1]), [[10, 5], [1000, 5]])
    assert far[0] == far[1]


def test_gradients_flow_through_the_emulators(simulations):
    stack = EmulatorStack(emulate({s.name: s for s in simulations}, Query(INPUTS, COST)))
    assert torch.autograd.gradcheck(stack, torch.tensor(FRESH[:3], requires_grad=True))


def test_an_absent_category_is_predicted_between_the_others():
    frame = table(lambda x, y: x).assign(mode=["a", "b"] * 150)
    frame["cost"] += 4 * (frame["mode"] == "b")
    inputs = (Input("x"), Input("mode", categories=("a", "b", "c"), ordered=False))
    a, b, c = predict(emulator_of(Simulation(frame), inputs), [[0, 0], [0, 1], [0, 2]])
    assert (a, b) == pytest.approx((0, 4), abs=0.1)
    assert a < c < b


def test_json_keeps_table_and_emulator_to_the_bit(simulations, monkeypatch):
    emulator = emulator_of(simulations[0])
    assert emulator_of(simulations[0]) is emulator
    labelled = Simulation(simulations[0].table.assign(note=["a", None, "3e-12"] * 100))
    for original in (labelled, simulations[0]):
        restored = simulation_from_json(json.loads(json.dumps(simulation_to_json(original))))
        assert_frame_equal(restored.table, original.table, check_exact=True)
    monkeypatch.delattr(emulation, "train_emulators")
    assert np.array_equal(predict(emulator_of(restored)), predict(emulator))


def test_doubt_rises_outside_the_rows_and_in_holes(simulations):
    assert emulator_of(simulations[0]).coverage is None
    frame = table(bowl, rows=1500).query("x < 1 and (x + 0.6) ** 2 + (y - 10) ** 2 / 25 > 1.2")
    stack = EmulatorStack([emulator_of(Simulation(frame))])
    among, beyond, in_hole = stack.doubts(torch.tensor([[0.5, 2], [2, 2], [-0.6, 10]]).double())
    assert among < 0.01
    assert beyond > 0.8
    assert in_hole > 0.5


@pytest.mark.parametrize("rows", [400, 20_000])
def test_a_much_wider_table_is_standardised_inside_the_space(rows):
    x, y = np.random.default_rng(0).uniform((-10, -40), (10, 60), (rows, 2)).T
    emulator = emulator_of(Simulation(pd.DataFrame({"x": x, "y": y, "cost": 25 * x**2 + y**2})))
    truth = FRESH**2 @ [25, 1]
    assert r2_score(truth, predict(emulator)) > (0.999 if rows > 400 else 0.95)
    assert (emulator.mean, emulator.deviation) == pytest.approx(
        (truth.mean(), truth.std()), rel=0.15
    )
