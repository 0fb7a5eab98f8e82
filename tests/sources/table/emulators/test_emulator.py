import json

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy.stats import spearmanr
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.metrics import r2_score

from ax_priorbo import Simulation
from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.table.emulators import emulation, gp_mean
from ax_priorbo.sources.table.emulators.emulation import emulate
from ax_priorbo.sources.table.emulators.emulator import EmulatorStack
from ax_priorbo.sources.table.emulators.soap import Soap
from ax_priorbo.sources.table.encoding import simulation_from_json, simulation_to_json
from ax_priorbo.sources.tails import Knee, knee_of
from benchmarks.problems.functions import eggholder
from tests.studies import bowl, table

INPUTS = (Input("x", bounds=(-2, 2)), Input("y", bounds=(0, 20)))
COST = (("cost", 1.0),)
FRESH = np.random.default_rng(5).uniform((-2, 0), (2, 20), (500, 2))


def emulator_of(simulation, inputs=INPUTS, sign=0):
    return emulate({"table": simulation}, Query(inputs, COST, sign=sign))[0]


def predict(emulator, X=FRESH):
    standardised = EmulatorStack([emulator])(torch.tensor(X, dtype=torch.double))[:, 0]
    return emulator.in_source_units(standardised).numpy()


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


def test_a_stack_of_both_kinds_keeps_their_order_and_has_gradients(simulations):
    small = [Simulation(table(bowl, rows=rows)) for rows in (30, 50)]
    emulators = [*map(emulator_of, (small[0], simulations[1], small[1], simulations[0]))]
    assert [e.expansion is None for e in emulators] == [False, True, False, True]
    stack, X = EmulatorStack(emulators), torch.tensor(np.tile(FRESH, (2, 1)))
    torch.testing.assert_close(stack(X), torch.cat([EmulatorStack([e])(X) for e in emulators], -1))
    assert torch.autograd.gradcheck(stack, torch.tensor(FRESH[:3], requires_grad=True))


def test_the_slopes_of_stacked_means_are_their_finite_differences():
    rng = np.random.default_rng(0)
    fits = [
        gp_mean.GPMean(
            lengths=rng.uniform(0.5, 2, 3),
            centres=rng.normal(size=(count, 3)),
            coefficients=rng.normal(size=count),
            level=1.0,
        )
        for count in (4, 7)
    ]
    X = rng.normal(size=(2, 5, 3))
    X[0, 0] = fits[0].centres[0] * fits[0].lengths  # where the distance has no slope
    X = torch.tensor(X, requires_grad=True)
    assert torch.autograd.gradcheck(gp_mean.GPMeanStack(fits), X)


def test_the_mean_is_the_exact_gps_and_its_errors_those_of_refits(monkeypatch):
    lengths, rng = torch.tensor([0.7, 1.5]).double(), np.random.default_rng(0)
    monkeypatch.setattr(gp_mean, "tuned", lambda *_: (lengths, 0.05))
    X, y, fresh = rng.normal(size=(20, 2)), rng.normal(size=20), rng.normal(size=(7, 2))
    fit, errors, _ = gp_mean.GPMean.of(torch.tensor(X), torch.tensor(y), [0, 1])
    kernel = ConstantKernel(4.0) + Matern(lengths.numpy(), nu=2.5)
    reference = GaussianProcessRegressor(kernel, alpha=0.05, optimizer=None)
    ours = gp_mean.GPMeanStack([fit])(torch.tensor(fresh)[None])[0]
    np.testing.assert_allclose(ours, reference.fit(X, y).predict(fresh), atol=1e-5)
    assert errors[0] == pytest.approx(
        y[0] - reference.fit(X[1:], y[1:]).predict(X[:1])[0], abs=1e-5
    )


def test_a_large_table_that_networks_cannot_learn_gets_a_gaussian_process():
    def rugged(x, y):
        return eggholder(np.column_stack([256 * x, 51.2 * (y - 10)]))

    emulator = emulator_of(Simulation(table(rugged, rows=2000)))
    assert len(emulator.expansion.centres) == 400
    assert r2_score(rugged(*FRESH.T), predict(emulator)) > 0.75


def test_soap_solves_an_ill_conditioned_problem_that_adam_does_not():
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(8, 8)))[0]
    A = torch.tensor(turn * np.logspace(0, -3, 8) @ turn.T).float()
    target, ours, adams = torch.tensor(rng.normal(size=(1, 8, 8))).float(), *torch.zeros(2, 1, 8, 8)
    soap, adam = Soap(ours), torch.optim.Adam([adams])
    for rate in np.linspace(0.05, 0, 300):
        soap.step(A @ (ours - target), rate)
        adams.grad, adam.param_groups[0]["lr"] = A @ (adams - target), rate
        adam.step()
    assert (ours - target).norm() < 0.1 * (adams - target).norm()


@pytest.mark.parametrize("rows", [150, 600])
def test_a_long_bad_tail_does_not_drown_the_good_values(rows):
    def unstable(x, y):
        return bowl(x, y) + np.exp(12 * (x - 1))

    emulator = emulator_of(Simulation(table(unstable, rows=rows)), sign=-1)
    truth, predicted = unstable(*FRESH.T), predict(emulator)
    np.testing.assert_allclose(predicted[truth < 8], truth[truth < 8], atol=0.5)
    assert spearmanr(predicted, truth).statistic > 0.98
    assert np.median((predicted / truth)[truth > 1000]) == pytest.approx(1, abs=0.3)


@given(seed=st.integers(0, 1000), sign=st.sampled_from([-1, 1]))
def test_only_a_long_bad_tail_is_softened_and_it_can_be_restored(seed, sign):
    normal = np.random.default_rng(seed).normal(size=500)
    values = -sign * np.exp(2 * normal)
    assert knee_of(normal, sign) is knee_of(values, -sign) is knee_of(values, 0) is None
    knee = knee_of(values, sign)
    softened = knee.softened(values)
    assert np.array_equal(softened.argsort(), values.argsort())
    np.testing.assert_allclose(knee.restored(torch.tensor(softened)), values)


@pytest.mark.parametrize("rows", [40, 300])
def test_an_absent_category_is_predicted_between_the_others(rows):
    frame = table(lambda x, y: x, rows).assign(mode=["a", "b"] * (rows // 2))
    frame["cost"] += 4 * (frame["mode"] == "b")
    inputs = (Input("x"), Input("mode", categories=("a", "b", "c"), ordered=False))
    a, b, c = predict(emulator_of(Simulation(frame), inputs), [[0, 0], [0, 1], [0, 2]])
    assert (a, b) == pytest.approx((0, 4), abs=0.1)
    assert a < c < b


def test_json_keeps_a_gaussian_process_and_its_knee(monkeypatch):
    original = Simulation(table(lambda x, y: np.exp(3 * x), rows=40))
    emulator = emulator_of(original, sign=-1)
    restored = simulation_from_json(json.loads(json.dumps(simulation_to_json(original))))
    monkeypatch.delattr(emulation, "train_emulators")
    assert isinstance(emulator_of(restored, sign=-1).knee, Knee)
    assert np.array_equal(predict(emulator_of(restored, sign=-1)), predict(emulator))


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
    among, beyond, in_hole = stack.extrapolation(
        torch.tensor([[0.5, 2], [2, 2], [-0.6, 10]]).double()
    )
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


@pytest.mark.filterwarnings("ignore:.*(poorly|too sparse)")
@given(
    seed=st.integers(0, 10_000),
    rows=st.integers(10, 120),
    skew=st.sampled_from([1, 12]),
    decimals=st.sampled_from([0, 15]),
    shape=st.sampled_from([np.zeros_like, np.sign, np.square, np.exp, np.sin]),
)
def test_any_small_table_gives_a_finite_emulator(seed, rows, skew, decimals, shape):
    x, y = (4 * np.random.default_rng(seed).random((2, rows)) ** skew - 2).round(decimals)
    x[0] = 2
    frame = pd.DataFrame({"x": x, "y": 5 * y + 10, "cost": shape(7 * x)})
    emulator = emulator_of(Simulation(frame), sign=-1)
    assert np.isfinite(predict(emulator)).all()
    assert emulator.held_out_r2 <= 1
