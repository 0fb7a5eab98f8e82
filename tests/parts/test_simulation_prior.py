import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from ax import ChoiceParameterConfig, RangeParameterConfig
from ax.adapter.registry import Cont_X_trans, MBM_X_trans
from ax.adapter.transforms.one_hot import OneHot
from ax.adapter.transforms.standardize_y import StandardizeY
from ax.core import ObservationFeatures
from ax.exceptions.core import UnsupportedError, UserInputError
from ax.generators.torch.botorch_modular.surrogate import ModelConfig, SurrogateSpec
from botorch.models import SingleTaskGP
from botorch.models.transforms import Warp
from gpytorch.likelihoods import GaussianLikelihood
from torch.testing import assert_close

from ax_priorbo import Simulation, SimulationPrior
from ax_priorbo.models import (
    Committee,
    DenseGP,
    MaternKernel,
    PriorInformedGP,
    PriorInformedKernel,
    PriorMeanGP,
    StandardGP,
    WeightedMixtureKernel,
)
from tests.modular import (
    adapter_of,
    model_of,
    modular_client,
    prior_of,
    surrogate,
    tables,
    through_axs_json,
    use_modular,
)
from tests.studies import PARAMETERS, attach_random, heated, new_client, report, suggest

MIXED = [
    ChoiceParameterConfig("mode", ["slow", "fast", "odd"], "str", is_ordered=False),
    RangeParameterConfig("rate", (0.01, 10.0), "float", scaling="log"),
    ChoiceParameterConfig("pump", [7, 2, 4], "int", is_ordered=False),
    RangeParameterConfig("zones", (2, 6), "int"),
    ChoiceParameterConfig("site", ["north"], "str"),
]


def cost(mode, rate, pump, zones, site="north"):
    by_choice = {"slow": 0, "fast": 3, "odd": -2}[mode] + {7: 0, 2: 2, 4: -1}[pump]
    return float(100 + by_choice + (np.log10(rate) + 1) ** 2 + zones / 2)


def settings(count, seed):
    rng = np.random.default_rng(seed)
    return [
        {
            "mode": str(rng.choice(["slow", "fast", "odd"])),
            "rate": float(10 ** rng.uniform(-2, 1)),
            "pump": int(rng.choice([7, 2, 4])),
            "zones": int(rng.integers(2, 7)),
            "site": "north",
        }
        for _ in range(count)
    ]


def costs(rows):
    return torch.tensor([[cost(**row)] for row in rows], dtype=torch.double)


@cache
def mixed_table():
    """It is exact but for its units."""
    rows = settings(100, seed=0)
    return Simulation(pd.DataFrame(rows).assign(cost=(3 * costs(rows)[:, 0] - 40).numpy()))


def mixed_prior(highest_rate=10.0):
    space = [MIXED[0], replace(MIXED[1], bounds=(0.01, highest_rate)), *MIXED[2:]]
    return SimulationPrior([mixed_table()], space, "cost", minimize=True)


@cache
def mixed_study():
    """One trial lies outside the space, so Ax widens the bounds by which it normalises."""
    client, rows = new_client(parameters=MIXED), settings(5, seed=1)
    rows[0]["rate"] = 10.0
    for row in rows:
        report(client, client.attach_trial(row), cost(**row))
    client._experiment.search_space.parameters["rate"].update_range(upper=8.0)
    return pickle.dumps(client)


def test_on_the_cube_it_is_the_standardised_table_with_higher_better():
    prior, rows = pickle.loads(pickle.dumps(mixed_prior())), settings(200, seed=2)
    X, truth = prior.points(rows), costs(rows)
    assert prior.categorical == (0, 2)
    assert prior.bounds.tolist() == [[0, 0, 0, 0], [2, 1, 2, 1]]
    assert X[0, 1].item() == pytest.approx((np.log10(rows[0]["rate"]) + 2) / 3)
    assert prior.parameterization(X[0]) == pytest.approx(rows[0])
    assert_close(prior(X), (truth.mean() - truth) / truth.std(), atol=0.3, rtol=0)
    in_units = prior.in_units_of(X[:9], -truth[:9])
    assert_close(in_units(X), -truth, atol=0.2, rtol=0)
    assert in_units.span.item() == pytest.approx((truth.max() - truth.min()).item(), rel=0.15)


@pytest.mark.parametrize("one_hot", [True, False])
@pytest.mark.parametrize("as_kernel", [True, False])
def test_in_ax_it_follows_log_scales_categories_bounds_and_sign(as_kernel, one_hot):
    prior = mixed_prior(highest_rate=8.0)
    config = {"botorch_model_class": PriorMeanGP, "model_options": {"prior": prior}}
    if as_kernel:
        config = {
            "covar_module_class": PriorInformedKernel,
            "covar_module_options": {"prior": prior},
        }
        config["botorch_model_class"] = SingleTaskGP
    transforms = [t for t in MBM_X_trans if one_hot or t is not OneHot] + [StandardizeY]
    client = use_modular(pickle.loads(mixed_study()), **surrogate(**config), transforms=transforms)
    client, rows = through_axs_json(client), settings(20, seed=2)
    adapter, model = adapter_of(client), model_of(client)
    features = [ObservationFeatures(dict(row)) for row in rows]
    X = model.transform_inputs(adapter.transform_observation_features(features))
    if as_kernel:
        assert_close(model.covar_module.simulated(X), -prior(prior.points(rows))[:, 0])
    else:
        predicted = [row["cost"][0] for row in client.predict(rows)]
        assert predicted == pytest.approx(costs(rows)[:, 0].tolist(), abs=1.0)


def test_a_constrained_study_takes_a_prior_for_each_metric():
    priors = {metric: prior_of(1, metric) for metric in ("cost", "heat")}
    configs = {m: [ModelConfig(PriorInformedGP, {"prior": prior})] for m, prior in priors.items()}
    client = attach_random(new_client(limits=["heat <= 3"]), 6, heated)
    use_modular(client, surrogate_spec=SurrogateSpec(metric_to_model_configs=configs))
    outcome = heated(**suggest(client))
    assert outcome["cost"] < 9
    assert outcome["heat"] < 3.2
    use_modular(client, surrogate_spec=SurrogateSpec(model_configs=configs["cost"]))
    with pytest.raises(UserInputError, match="metric_to_model_configs"):
        suggest(client)
    use_modular(client, **surrogate(covar_module_class=MaternKernel))
    assert model_of(client).covar_module.batch_shape == (2,)


def test_an_objective_may_be_a_sum_of_metrics():
    client = attach_random(new_client(objective="-cost - 9 * heat"), 6, heated)
    use_modular(client, **surrogate(botorch_model_class=StandardGP))
    assert heated(**suggest(client))["heat"] < 2


def of(kind, **options):
    return {"botorch_model_class": kind, "model_options": options}


def with_kernel(kind, **options):
    return {"covar_module_class": kind, "covar_module_options": options}


REFUSED = {
    "needs the option 'prior'": lambda _: of(PriorMeanGP),
    r"works out \['span'\]": lambda p: of(PriorInformedGP, prior=p, span=2.0),
    "True or False": lambda p: of(PriorInformedGP, prior=p, mismatch="yes"),
    "its own noise model": lambda _: of(StandardGP) | {"likelihood_class": GaussianLikelihood},
    "takes no covar_module_class": lambda _: of(StandardGP) | with_kernel(MaternKernel),
    "list of ModelConfigs": lambda _: of(Committee, models=[StandardGP]),
    "outer ModelConfig": lambda _: of(
        Committee, models=[ModelConfig(StandardGP, input_transform_classes=None)]
    ),
    "follows one simulation": lambda p: with_kernel(PriorInformedKernel, prior=p),
    "has 2 features": lambda _: of(DenseGP) | with_kernel(MaternKernel, dimensions=3),
    r"takes \['nu'\]": lambda p: with_kernel(WeightedMixtureKernel, prior=p, nu=1.5),
    "must be fixed": lambda p: of(PriorMeanGP, prior=p) | {"input_transform_classes": [Warp]},
    "has the parameters": lambda _: of(PriorMeanGP, prior=mixed_prior()),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_config_that_cannot_work_is_refused(message):
    prior = prior_of()
    with pytest.raises((UserInputError, UnsupportedError), match=message):
        suggest(modular_client(**surrogate(**REFUSED[message](prior))))


def test_features_on_another_scale_are_refused():
    prior = prior_of()
    client = modular_client(**surrogate(**of(PriorMeanGP, prior=prior)), transforms=Cont_X_trans)
    with pytest.raises(UserInputError, match="'x' from -2 to 2 on its scale"):
        suggest(client)


def test_bad_arguments_are_named():
    for message, arguments in {
        "at least one": ([], PARAMETERS, "cost"),
        "RangeParameterConfig": (tables(), {"x": (0, 1)}, "cost"),
        "'power'": (tables(), PARAMETERS, "power"),
    }.items():
        with pytest.raises(UserInputError, match=message):
            SimulationPrior(*arguments, minimize=True)
    with pytest.raises(ValueError, match="double precision"):
        mixed_prior()(torch.zeros(1, 4))
    with pytest.raises(UserInputError, match="no place"):
        mixed_prior().points([{"mode": "new"}])
