import json
from functools import partial

import numpy as np
import pytest
import torch
from ax import ChoiceParameterConfig, Client
from ax.adapter.cross_validation import cross_validate
from ax.exceptions.core import AxWarning, UnsupportedError, UserInputError
from ax.storage import botorch_modular_registry as registry
from ax.storage.json_store.decoder import object_from_json
from ax.storage.json_store.encoder import object_to_json
from botorch import acquisition as stock
from botorch.acquisition.input_constructors import (
    ACQF_INPUT_CONSTRUCTOR_REGISTRY,
    acqf_input_constructor,
)
from botorch.exceptions import InputDataWarning
from botorch.fit import fit_gpytorch_mll
from botorch.models import MixedSingleTaskGP, SingleTaskGP, SingleTaskVariationalGP
from botorch.models.fully_bayesian import SaasFullyBayesianSingleTaskGP
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from gpytorch.kernels import MaternKernel
from gpytorch.means import Mean
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import GammaPrior
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from torch.testing import assert_close

from ax_priorbo import (
    Method,
    Simulation,
    SimulationPrior,
    load,
    prior_strategy,
    recommend,
    save,
    trust,
)
from ax_priorbo.analysis import AgreementPlot
from ax_priorbo.models import DenseGP, LocalGainGP, PriorInformedGP, PriorMeanGP, StandardGP
from ax_priorbo.strategy.clients import node_of
from tests.studies import (
    PARAMETERS,
    attach,
    attach_random,
    bowl,
    finish,
    heated,
    new_client,
    noisy_bowl,
    record,
    report,
    stored_client,
    suggest,
    table,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore:A study with .* cannot be saved", "ignore:.* has known numerical issues"
)
POINTS = np.random.default_rng(1).uniform((-2, 0), (2, 20), (8, 2))  # those of `attach_random`
PROBES = np.array([[0.3, 11.0], [-1.0, 4.0], [1.5, 16.0]])
CURVE = make_pipeline(PolynomialFeatures(5), Ridge(1e-6))
TABLES = [
    Simulation(table(bowl), name="close", emulator=CURVE),
    Simulation(table(lambda x, y: (x - y / 10) ** 3), name="unrelated", emulator=CURVE),
]


def matern():
    return MaternKernel(1.5, ard_num_dims=2, lengthscale_prior=GammaPrior(3.0, 6.0))


class RoughGP(SingleTaskGP):
    """It leaves BoTorch's `Standardize` in place."""

    def __init__(self, train_X, train_Y, train_Yvar=None):
        super().__init__(train_X, train_Y, train_Yvar, covar_module=matern())


class RestlessGP(SingleTaskGP):
    def custom_fit(self, mll, **_):
        self.covar_module.lengthscale = 0.2 + 0.2 * torch.rand(1, 2) + 0.2 * np.random.rand()  # noqa: NPY002
        return mll.eval()


class FirstTable(Mean):
    def __init__(self, prior):
        super().__init__()
        self.prior = prior

    def forward(self, X):
        return self.prior(X)[..., 0]


class GuidedGP(SingleTaskGP):
    def __init__(self, train_X, train_Y, prior):
        super().__init__(train_X, train_Y, mean_module=FirstTable(prior))


class Bold(stock.UpperConfidenceBound):
    def __init__(self, model, **options):
        super().__init__(model, beta=4.0, **options)


def study(model, acquisition="ei", tables=(), trials=8, plant=bowl, **options):
    method = Method(model=model, acquisition=acquisition)
    client = new_client(tables, method=method, initial_trials=1, **options)
    return attach_random(client, trials, plant)


def unit(points):
    return torch.tensor((np.asarray(points) - (-2, 0)) / (4, 20))


def by_hand(points, values, scale, variances=None):
    Y = (torch.tensor(values)[:, None] - scale.offset) / scale.factor
    Yvar = None if variances is None else torch.tensor(variances)[:, None] / scale.factor**2
    gp = SingleTaskGP(unit(points), Y, Yvar, covar_module=matern(), outcome_transform=None)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(gp.likelihood, gp))
    return gp.requires_grad_(False)


def surrogate(client, metric="cost"):
    return node_of(client).study().surrogates.model_of_metric(metric)


@pytest.mark.filterwarnings("ignore:Data .* is not standardized")
@pytest.mark.parametrize("sems", [[None] * 8, [0.3] * 8, [0.3, None] * 4])
def test_the_model_is_the_one_built_by_hand_and_does_not_standardise_again(sems, monkeypatch):
    monkeypatch.delattr(DenseGP, "__init__")  # nothing else is fitted
    client = study(RoughGP, trials=0, limits=["heat <= 30"], safety=0.9)
    for (x, y), sem in zip(POINTS.tolist(), sems, strict=True):
        result = {k: float(v) if sem is None else (float(v), sem) for k, v in heated(x, y).items()}
        client.complete_trial(client.attach_trial({"x": x, "y": y}), result)
    model = surrogate(client, "heat")
    assert model.data.Y.std() < 0.1
    scale, variances = model.data.scale, np.full(8, 0.09) if sems[0] else None
    gp = by_hand(POINTS, heated(*POINTS.T)["heat"], scale, variances)
    posterior = gp.posterior(unit(PROBES))
    found = np.array([p["heat"] for p in client.predict([{"x": x, "y": y} for x, y in PROBES])])
    assert found[:, 0] == pytest.approx(scale.offset + scale.factor * posterior.mean[:, 0], 1e-3)
    assert found[:, 1] == pytest.approx(abs(scale.factor) * posterior.variance[:, 0].sqrt(), 1e-2)
    assert float(model.run_variances) == pytest.approx(float(gp.likelihood.noise.mean()), 1e-2)
    suggest(client)
    assert record(client, 8)["model"] == "RoughGP"
    assert recommend(client).tested


def test_cross_validation_keeps_the_hyperparameters():
    client, values = study(RoughGP), bowl(*POINTS.T)
    suggest(client)
    scale = surrogate(client).data.scale
    gp = by_hand(POINTS, values, scale)
    X, y = gp.train_inputs[0], gp.train_targets
    inverse = (gp.covar_module(X).to_dense() + gp.likelihood.noise * torch.eye(8)).inverse()
    left_out = y - inverse @ (y - gp.mean_module.constant) / inverse.diag()
    folds = cross_validate(client._generation_strategy.adapter)
    folds.sort(key=lambda fold: fold.observed.features.trial_index)
    expected = (scale.offset + scale.factor * left_out).tolist()
    assert [fold.predicted.means[0] for fold in folds] == pytest.approx(expected, 1e-3)


@pytest.mark.parametrize(
    ("model", "trials", "plant"),
    [
        (SingleTaskGP, 1, bowl),
        (StandardGP, 4, bowl),
        (EnsembleMapSaasSingleTaskGP, 6, bowl),
        (EnsembleMapSaasSingleTaskGP, 6, lambda x, y: (bowl(x, y), 0.2)),
    ],
)
@pytest.mark.parametrize("acquisition", ["aei", stock.LogExpectedImprovement])
def test_models_give_batches(model, trials, plant, acquisition):
    client = study(model, acquisition, trials=trials, plant=plant)
    assert len({tuple(s.values()) for s in client.get_next_trials(2).values()}) == 2
    assert record(client, trials + 1)["model"] == model.__name__


def test_categories_need_a_model_that_knows_them():
    mode = ChoiceParameterConfig("mode", ["a", "b", "c"], "str", is_ordered=False)
    mixed = {"trials": 0, "parameters": [PARAMETERS[0], mode]}
    with pytest.raises(UnsupportedError, match=r"\['mode'\] for numbers. Use MixedSingleTaskGP"):
        suggest(study(SingleTaskGP, **mixed))
    with pytest.raises(UnsupportedError, match=r"not ordered. Use SingleTaskGP"):
        suggest(study(MixedSingleTaskGP, trials=0))
    client = study(MixedSingleTaskGP, **mixed)
    for x, kind in zip(POINTS[:, 0].tolist(), "abcabcab", strict=True):
        report(client, client.attach_trial({"x": x, "mode": kind}), 9 * (kind != "b") + x)
    assert suggest(client)["mode"] == "b"


@pytest.mark.parametrize("model", [GuidedGP, PriorMeanGP, LocalGainGP])
def test_trust_goes_to_the_table_that_the_model_uses(model):
    client = study(model, tables=TABLES)
    weights = trust(client)["weight"]
    assert weights.sum() == pytest.approx(1)
    assert weights["close"] > 0.2
    assert weights["unrelated"] <= (0 if model is GuidedGP else 0.05)
    assert bowl(**suggest(client)) < 6
    assert len(AgreementPlot().compute(client._experiment, client._generation_strategy).df)


def test_what_a_model_cannot_use_is_said():
    with pytest.warns(AxWarning, match="no effect.*an argument `prior`"):
        study(SingleTaskGP, tables=TABLES, trials=0)
    with pytest.raises(UserInputError, match="needs at least one simulation"):
        study(GuidedGP)
    with pytest.warns(InputDataWarning, match="GuidedGP cannot use the results' SEMs"):
        trust(study(GuidedGP, tables=TABLES, plant=lambda x, y: (bowl(x, y), 0.2)))


def test_a_study_repeats_and_leaves_the_random_state_alone():
    found = []
    for _ in range(2):
        torch.rand(1), np.random.rand()  # noqa: NPY002
        client = study(RestlessGP, stock.qLogNoisyExpectedImprovement)
        before = torch.get_rng_state(), np.random.get_state()[2]  # noqa: NPY002
        found.append(client.get_next_trials(2))
        assert torch.equal(before[0], torch.get_rng_state())
        assert before[1] == np.random.get_state()[2]  # noqa: NPY002
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (stock.LogExpectedImprovement, stock.LogExpectedImprovement),
        (stock.ExpectedImprovement, stock.LogExpectedImprovement),
        (stock.ProbabilityOfImprovement, stock.analytic.LogProbabilityOfImprovement),
        (stock.UpperConfidenceBound, lambda gp, _: stock.UpperConfidenceBound(gp, 0.2)),
        (Bold, lambda gp, _: stock.UpperConfidenceBound(gp, 4.0)),
    ],
)
def test_acquisition_values_are_those_built_by_hand(kind, expected):
    client = study(RoughGP, kind)
    gp = by_hand(POINTS, bowl(*POINTS.T), surrogate(client).data.scale)
    X = unit(PROBES)
    values = node_of(client).study().generator.acquisition_values(X[:, None], X[:0])
    function = expected(gp, gp.posterior(unit(POINTS)).mean.max())
    assert_close(values, function(X[:, None]), rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize(
    "kind",
    [stock.ExpectedImprovement, stock.qLogExpectedImprovement, stock.qLogNoisyExpectedImprovement],
)
def test_a_class_on_the_committee_avoids_pending_trials(kind):
    batch = study("local-gain", kind, TABLES, trials=4).get_next_trials(2).values()
    assert torch.pdist(unit([[s["x"], s["y"]] for s in batch])) > 0.005


@pytest.mark.parametrize("kind", [stock.ExpectedImprovement, stock.qLogNoisyExpectedImprovement])
def test_a_class_heeds_a_limit(kind):
    setting = suggest(study("local-gain", kind, TABLES, plant=heated, limits=["heat <= 3"]))
    assert heated(**setting) == pytest.approx({"cost": 6.78, "heat": 3}, abs=0.2)


def test_a_users_input_constructor_is_used(monkeypatch):
    class Chosen(stock.UpperConfidenceBound):
        def __init__(self, model, daring):
            super().__init__(model, daring)

    with pytest.raises(UserInputError, match=r"requires \['daring'\]"):
        study(RoughGP, Chosen)
    monkeypatch.setitem(ACQF_INPUT_CONSTRUCTOR_REGISTRY, Chosen, None)  # to be removed again
    del ACQF_INPUT_CONSTRUCTOR_REGISTRY[Chosen]
    acqf_input_constructor(Chosen)(lambda model: {"model": model, "daring": 4.0})
    assert suggest(study(RoughGP, Chosen)) == suggest(study(RoughGP, Bold))


def test_a_study_with_classes_replicates_to_its_end():
    options = {"confidence": 0.9, "budget": 14, "plant": (plant := noisy_bowl())}
    client = study(SingleTaskGP, stock.qLogNoisyExpectedImprovement, **options)
    finish(client, plant)
    assert bowl(**recommend(client).parameters) < 7


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"model": SingleTaskGP(unit(POINTS), torch.arange(8.0).double()[:, None])}, "instance of"),
        ({"model": MaternKernel}, "neither a name nor a subclass of BoTorch's Model"),
        ({"model": PriorInformedGP}, r"requires \['span'\].*Write a subclass"),
        ({"model": SaasFullyBayesianSingleTaskGP}, "NUTS.*Use EnsembleMapSaas"),
        ({"model": SingleTaskVariationalGP}, "pending trials. Use an exact GP"),
        ({"model": RoughGP, "fitting": "slice"}, "takes no fitting"),
        ({"model": RoughGP, "scoring": "k-fold"}, "takes no scoring"),
        ({"model": RoughGP, "mismatch": True}, "mismatch=True needs"),
        ({"model": RoughGP, "acquisition": "pgei"}, "cannot guide"),
        ({"acquisition": partial(Bold)}, "To set its arguments, write a subclass"),
        ({"acquisition": stock.AnalyticAcquisitionFunction}, r"abstract. Define \['forward'\]"),
        ({"acquisition": stock.qKnowledgeGradient}, "Use 'kgcp'"),
        ({"acquisition": stock.qMaxValueEntropy}, r"requires \['bounds'\]"),
        ({"acquisition": stock.NoisyExpectedImprovement}, "Use qLogNoisy"),
    ],
)
def test_what_cannot_work_is_refused_at_once(given, message):
    with pytest.raises(UserInputError, match=message):
        Method(**{"model": "plain", "acquisition": "ei"} | given)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": ["heat <= 3"]}, "`_log = True`"),
        ({"objective": "-cost, -heat"}, "one objective"),
    ],
)
def test_what_cannot_serve_the_experiment_is_refused_before_the_first_trial(options, message):
    with pytest.raises(UnsupportedError, match=message):
        suggest(study("plain", Bold, trials=0, **options))


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(registry.REVERSE_MODEL_REGISTRY, "RoughGP", RoughGP)
    monkeypatch.setitem(registry.REVERSE_ACQUISITION_FUNCTION_REGISTRY, "Bold", Bold)


def version_in(path):
    return json.loads(path.read_text())["client"]["generation_strategy"]["nodes"][0]["version"]


@pytest.mark.usefixtures("registered")
def test_a_study_reopens_from_each_storage_with_the_same_suggestion(tmp_path):
    client, storage = stored_client(tmp_path / "study.db", "tower")
    method = Method(model=RoughGP, acquisition=Bold)
    client.set_generation_strategy(prior_strategy(method=method, seed=0))
    save(attach_random(client, 6), ours := tmp_path / "ours.json")
    client.save_to_json_file(axs := str(tmp_path / "ax.json"))
    from_sql = Client.load_from_database("tower", storage_config=storage)
    expected = suggest(load(ours))
    assert suggest(Client.load_from_json_file(axs)) == pytest.approx(expected, abs=1e-3)
    assert suggest(from_sql) == pytest.approx(expected, abs=1e-3)
    assert suggest(client) == expected


@pytest.mark.parametrize(
    ("parts", "version"),
    [
        (("plain", "ei"), 1),
        ((SingleTaskGP, "ei"), 4),
        (("plain", stock.UpperConfidenceBound), 4),
        (("local-gain", "ei", TABLES), 4),
    ],
)
def test_classes_and_regressors_make_version_4(parts, version, tmp_path):
    save(client := study(*parts, trials=0), path := tmp_path / "study.json")
    assert version_in(path) == version
    assert node_of(load(path)).options.method == node_of(client).options.method


def test_a_prior_with_a_regressor_has_version_2():
    encoded = object_to_json(SimulationPrior(TABLES, PARAMETERS, "cost", minimize=True))
    assert encoded["version"] == 2
    object_from_json(json.loads(json.dumps(encoded)))
    with pytest.raises(UserInputError, match=r"version 3.*Upgrade"):
        object_from_json(encoded | {"version": 3})


@pytest.mark.parametrize("why", ["lack it", "have another class of that name"])
def test_an_unregistered_class_warns_and_leaves_the_earlier_file(why, tmp_path, monkeypatch):
    monkeypatch.delitem(registry.REVERSE_MODEL_REGISTRY, "RoughGP", raising=False)  # the manual's
    if why != "lack it":
        monkeypatch.setitem(registry.REVERSE_MODEL_REGISTRY, "RoughGP", SingleTaskGP)
    (path := tmp_path / "study.json").write_text("earlier")
    with pytest.warns(AxWarning, match=(message := rf"{why}. Call register_model\(RoughGP\)")):
        client = study(RoughGP, trials=0)
    attach(client, 0.0, 1.0, 2.0)
    with pytest.raises(UserInputError, match=message):
        save(client, path)
    assert path.read_text() == "earlier"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"PosteriorMean"', '"os.system"', r"register_acquisition_function\(os.system\)"),
        ('"version": 4', '"version": 5', "version 5.*Upgrade"),
        ('"Ridge"', '"Ravine"', "'Ravine' is not known for loading. Install"),
    ],
)
def test_a_sound_file_that_cannot_be_loaded_is_not_called_damaged(old, new, message, tmp_path):
    save(study("local-gain", stock.PosteriorMean, TABLES, 0), path := tmp_path / "study.json")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(UserInputError, match=message) as caught:
        load(path)
    assert "backup" not in str(caught.value)
