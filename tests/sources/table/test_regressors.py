import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from ax import ChoiceParameterConfig, Client
from ax.exceptions.core import UserInputError
from ax.storage.json_store.decoder import object_from_json
from ax.storage.json_store.encoder import object_to_json
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.cluster import KMeans
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.feature_selection import SelectKBest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler
from sklearn.svm import SVR

import ax_priorbo.storage.regressors
from ax_priorbo import Simulation, SimulationPrior, load, prior_strategy, save, trust
from ax_priorbo.commands.cache import cached
from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.table.recipes import regressor_from_json, regressor_to_json
from tests.studies import (
    PARAMETERS,
    attach_random,
    bowl,
    heated,
    new_client,
    run,
    stored_client,
    suggest,
    table,
)

INPUTS = (Input("x", bounds=(-2, 2)), Input("y", bounds=(0, 20)))
FRESH = torch.tensor(np.random.default_rng(5).uniform((-2, 0), (2, 20), (500, 2)))
ROWS = table(bowl, rows=80)
SMOOTH = SVR(C=100, epsilon=0.01)


class Polynomial(RegressorMixin, BaseEstimator):
    def __init__(self, degree=4):
        self.degree = degree

    def fit(self, X, y):
        self.model_ = make_pipeline(PolynomialFeatures(self.degree), Ridge(1e-6)).fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X)


class Answering:
    """Not built on scikit-learn."""

    def __init__(self, answer):
        self.answer = answer

    def fit(self, X, y):
        pass

    def predict(self, X):
        return self.answer(X)


def fitted(simulation, inputs=INPUTS, sign=0):
    return Simulation.predictors({"t": simulation}, Query(inputs, (("cost", 1.0),), sign=sign))[0]


def values(simulation):
    predictor = fitted(simulation)
    return predictor.in_source_units(predictor.predict(FRESH))


def unsaved(rows, emulator):
    with pytest.warns(UserWarning, match="cannot be saved"):
        return Simulation(rows, emulator=emulator)


def test_the_predictions_are_those_of_a_clone_on_standardised_rows():
    regressor = KNeighborsRegressor(3)
    simulation = Simulation(ROWS, emulator=regressor)
    regressor.set_params(n_neighbors=50)
    own = make_pipeline(StandardScaler(), KNeighborsRegressor(3))
    own.fit(ROWS[["x", "y"]].to_numpy(), ROWS["cost"])
    np.testing.assert_allclose(values(simulation), own.predict(FRESH.numpy()))
    assert not hasattr(regressor, "n_features_in_")


def test_values_and_slopes_take_one_call_and_categories_are_not_stepped():
    calls = []

    def answer(X):
        calls.append(X)
        return X[:, 0] ** 3 / 2 + X[:, 1] / 10

    x = (ROWS["x"] - ROWS["x"].mean()) / ROWS["x"].std()
    rows = ROWS.assign(mode=["a", "b"] * 40, cost=x**3)
    inputs = (INPUTS[0], Input("mode", categories=("a", "b"), ordered=False))
    predictor = fitted(unsaved(rows, Answering(answer)), inputs)
    x = FRESH[:6, :1].reshape(2, 3, 1).clone().requires_grad_()

    def predict(x):
        return predictor.predict(torch.cat([x, torch.ones_like(x)], dim=-1))

    calls.clear()
    predict(x).sum().backward()
    predict(x.detach())
    assert [call.shape for call in calls] == [(18, 3), (6, 3)]
    assert torch.autograd.gradcheck(predict, x)
    assert predict(x[:0]).shape == (0, 3)
    assert predict(x * torch.nan).isnan().all()


@pytest.mark.parametrize("rows", [200, 3000])
def test_the_error_of_a_regressor_that_memorises_is_that_on_fresh_rows(rows):
    rng = np.random.default_rng(1)

    def noisy(x, y):
        return bowl(x, y) + rng.normal(0, 1, len(x))

    simulation = Simulation(table(noisy, rows), emulator=KNeighborsRegressor(1))
    errors = values(simulation).numpy() - noisy(*FRESH.numpy().T)
    assert fitted(simulation).error == pytest.approx(errors.std(), rel=0.15)


def test_it_shares_the_warp_coverage_and_checks_of_the_built_in_emulator():
    rows = table(lambda x, y: np.exp(4 * x) + y / 20, rows=100).query("y < 10").copy()
    rows.iloc[0, -1] = np.nan
    with pytest.warns(UserWarning, match="left out 1 of"):
        own, usual = (fitted(Simulation(rows, emulator=e), sign=-1) for e in (SMOOTH, None))
    assert own.knee is not None
    assert (own.knee, own.mean, own.deviation) == (usual.knee, usual.mean, usual.deviation)
    assert own.is_partial
    assert torch.equal(own.extrapolation(FRESH), usual.extrapolation(FRESH))
    assert own.lowest[0, 0] < 0 < own.highest[0, 0]


@pytest.mark.filterwarnings("ignore:.*cannot be saved")
@pytest.mark.parametrize(
    "regressor",
    [
        make_pipeline(StandardScaler(), ExtraTreesRegressor(3)),
        GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [2, 3]}, cv=KFold(2, shuffle=True)),
    ],
)
def test_results_repeat_without_a_random_state(regressor):
    before = repr(regressor), np.random.get_state()[1].tolist()  # noqa: NPY002
    first, second = (Simulation(ROWS, emulator=regressor) for _ in range(2))
    assert torch.equal(values(first), values(second))
    assert fitted(first).error == fitted(second).error
    assert (repr(regressor), np.random.get_state()[1].tolist()) == before  # noqa: NPY002


def test_every_way_to_make_a_simulation_takes_it(tmp_path):
    plane = table(lambda x, y: x + y, rows=40).assign(case=["a", "b"] * 20)
    plane.to_csv(tmp_path / "plane.csv", index=False)
    read = Simulation.from_file(tmp_path / "plane.csv", emulator=LinearRegression())
    earlier = attach_random(new_client(), 10, lambda x, y: x + y)
    for made in (
        *read.split("case"),
        Simulation.from_experiment(earlier, emulator=LinearRegression()),
    ):
        assert fitted(made).error < 1e-12


def test_the_commands_cache_does_not_stand_in_for_it(tmp_path, monkeypatch):
    monkeypatch.setenv("AX_PRIORBO_CACHE", str(tmp_path))
    errors = []
    for simulation in (Simulation(ROWS), Simulation(ROWS, emulator=KNeighborsRegressor())):
        with cached([simulation]):
            errors.append(fitted(simulation).error)
    assert errors[0] < errors[1]


@pytest.mark.parametrize(
    ("emulator", "message"),
    [
        (SVR, r"the class SVR. Give an instance of it: SVR\(\)"),
        (LogisticRegression(), "'classifier'. Give a scikit-learn regressor"),
        (make_pipeline(StandardScaler(), LogisticRegression()), "'classifier'"),
        (KMeans(), "'clusterer'"),
        (make_pipeline(StandardScaler()), "has no predict. Give"),
        ("forest", "a str, which has no fit or predict"),
    ],
)
def test_what_is_no_regressor_is_refused_at_once(emulator, message):
    with pytest.raises(TypeError, match=message):
        Simulation(ROWS, emulator=emulator)


@pytest.mark.filterwarnings("ignore:.*cannot be saved")
@pytest.mark.parametrize(
    ("emulator", "message"),
    [
        (SVR(C=-1), "SVR failed to fit 72 rows .*'C' parameter.* Change its parameters"),
        (KNeighborsRegressor(500), "failed to predict .*n_neighbors"),
        (Answering(lambda X: X[:, 0] * np.nan), "predicts NaN or infinity. Choose"),
        (Answering(lambda X: X), "shape .* one number for each row"),
    ],
)
def test_a_regressor_that_fails_is_named_with_its_table(emulator, message):
    client = new_client([Simulation(ROWS, name="sweep", emulator=emulator)])
    with pytest.raises(UserInputError, match=f"'sweep', 'cost': the emulator .*{message}"):
        suggest(client)


def test_a_safe_study_with_categories_and_an_ordinary_table():
    def plant(x, y, mode):
        results = heated(x, y)
        return results | {"cost": results["cost"] + 3 * (mode == "a")}

    rows = pd.concat([table(lambda x, y, m=m: plant(x, y, m), 60).assign(mode=m) for m in "ab"])
    mode = ChoiceParameterConfig(
        name="mode", values=["a", "b"], parameter_type="str", is_ordered=False
    )
    client = new_client(
        [Simulation(rows, name="own", emulator=SMOOTH), Simulation(rows, name="usual")],
        parameters=[*PARAMETERS, mode],
        limits=["heat <= 3"],
        safety=0.9,
    )
    results = pd.DataFrame([plant(**setting) for setting in run(client, 2, plant)])
    assert results["heat"].max() <= 3
    assert results["cost"][1] < results["cost"][0]
    assert trust(client).loc[["own", "usual"], "emulator_r2"].min() > 0.95


def test_a_simulation_prior_has_slopes_and_is_saved_to_the_bit():
    simulations = [Simulation(ROWS, emulator=SMOOTH), Simulation(ROWS)]
    prior = SimulationPrior(simulations, PARAMETERS, "cost", minimize=True)
    X = prior.points([{"x": 0.0, "y": 8.0}, {"x": 1.0, "y": 15.0}]).requires_grad_()
    torch.testing.assert_close(*prior(X).T, atol=0.1, rtol=0)
    assert torch.autograd.gradcheck(prior, X)
    restored = object_from_json(json.loads(json.dumps(object_to_json(prior))))
    assert torch.equal(restored(X), prior(X))


def test_a_study_reopens_from_each_storage_with_the_same_suggestion(tmp_path):
    client, storage = stored_client(tmp_path / "study.db", "tower")
    simulation = Simulation(ROWS, emulator=ExtraTreesRegressor(3))
    client.set_generation_strategy(prior_strategy([simulation], seed=0))
    run(client, 1)
    save(client, tmp_path / "ours.json")
    client.save_to_json_file(str(tmp_path / "axs.json"))
    reopened = [
        load(tmp_path / "ours.json"),
        Client.load_from_json_file(str(tmp_path / "axs.json")),
        Client.load_from_database("tower", storage_config=storage),
    ]
    for other in reopened:
        other._db_settings = None  # they would all write the same trial
    expected = suggest(client)
    assert [*map(suggest, reopened)] == [pytest.approx(expected, abs=1e-4)] * 3


@pytest.mark.parametrize(
    "regressor",
    [
        GaussianProcessRegressor(2 * RBF(np.ones(2), (0.1, np.inf)) ** 2 + WhiteKernel(1, "fixed")),
        make_pipeline(SimpleImputer(), SelectKBest(k=1), MLPRegressor(hidden_layer_sizes=(3, 2))),
        make_pipeline(ColumnTransformer([("x", PolynomialFeatures(), slice(0, 1))]), Ridge()),
        GridSearchCV(SVR(), {"C": np.logspace(0, 1, 2), "degree": range(2), "kernel": ["poly"]}),
    ],
)
def test_nested_parameters_survive_strict_json(regressor):
    data = json.loads(json.dumps(regressor_to_json(regressor), allow_nan=False))
    restored = regressor_from_json(data)
    assert repr(restored) == repr(regressor)
    assert regressor_to_json(restored) == data


@pytest.mark.parametrize(
    ("emulator", "reason"),
    [
        (Polynomial(), "Polynomial is not among .* add it to Ax's CORE_ENCODER_REGISTRY"),
        (type("SVR", (SVR,), {})(), "SVR is not among"),
        (make_pipeline(FunctionTransformer(np.sin), SVR()), "'func' holds a ufunc"),
        (make_pipeline(SVR(), memory="cache"), "`memory` would load pickles"),
        (make_pipeline(StandardScaler(), SVR()).set_output(transform="pandas"), "set_output"),
    ],
)
def test_one_that_cannot_be_saved_warns_at_once_and_spares_the_file(emulator, reason, tmp_path):
    with pytest.warns(UserWarning, match=f"'sweep' will work, but .* saved: .*{reason}") as seen:
        simulation = Simulation(ROWS, name="sweep", emulator=emulator)
    assert seen[0].filename == __file__
    (path := tmp_path / "study.json").write_text("earlier")
    with pytest.raises(TypeError, match=f"'sweep': the emulator cannot be saved: .*{reason}"):
        save(new_client([simulation]), path)
    assert path.read_text() == "earlier"


def test_an_own_class_is_saved_and_loaded_only_while_it_is_registered(tmp_path, monkeypatch):
    def encode(regressor):
        return {"__type": "Polynomial", **regressor.get_params()}

    monkeypatch.setitem(CORE_ENCODER_REGISTRY, Polynomial, encode)
    with pytest.warns(UserWarning, match="'Polynomial' is not known for loading"):
        Simulation(ROWS, emulator=Polynomial())
    with monkeypatch.context() as registered:
        registered.setitem(CORE_DECODER_REGISTRY, "Polynomial", Polynomial)
        client = new_client([Simulation(ROWS, emulator=Polynomial(5))])
        save(client, path := tmp_path / "study.json")
        assert suggest(load(path)) == suggest(client)
    with pytest.raises(UserInputError, match=r"not known for loading\. Import the class"):
        load(path)


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ({"sklearn": ["this.s", []]}, "not known"),
        ({"registered": ["this", []]}, "not known"),
        ({"sklearn": ["SVR", [["colour", 1]]]}, "cannot be rebuilt"),
        ({"sklearn": ["Pipeline", [["steps", []], ["memory", "cache"]]]}, "pickles"),
        ({"dict": [["inner__memory", ["cache"]]]}, "pickles"),
        ({"module": "this"}, "does not describe"),
    ],
)
def test_loading_builds_only_what_is_allowed(recipe, message):
    with pytest.raises(ValueError, match=message):
        regressor_from_json(regressor_to_json(SVR()) | {"recipe": recipe})
    assert "this" not in sys.modules


def test_another_release_of_scikit_learn_is_pointed_out():
    with pytest.warns(UserWarning, match=r"saved with scikit-learn 1.0 .* may differ"):
        regressor_from_json(regressor_to_json(SVR()) | {"scikit-learn": "1.0"})


def test_a_table_alone_needs_neither_torch_nor_scikit_learn():
    script = (
        "import sys, types; package = sys.modules['ax_priorbo'] = types.ModuleType('ax_priorbo');"
        f"package.__path__ = {list(ax_priorbo.__path__)};"
        "import ax_priorbo.sources.table.simulation;"
        "print({'torch', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
