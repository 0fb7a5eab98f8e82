import pytest
from ax.exceptions.core import AxOptimizationWarning, DataRequiredError
from linear_operator.utils.errors import NotPSDError

from ax_priorbo import recommend, trust
from ax_priorbo.engine.candidates import search
from ax_priorbo.engine.surrogates import local_gain, model_factory
from ax_priorbo.models import LocalGainGP
from tests.studies import attach_random, bowl, heated, new_client, record, run, suggest


def raising(error):
    def broken(*_, **__):
        raise error

    return broken


@pytest.mark.parametrize(
    ("method", "module", "name", "instead"),
    [
        ("auto", local_gain, "fit_contenders", "priors"),
        ("pik-ei", model_factory, "fit_map", "method 'auto'"),
        ("auto", search, "ranked_candidates", "initial design"),
    ],
)
def test_a_failed_fit_falls_back_with_a_warning(
    simulations, monkeypatch, method, module, name, instead
):
    client = attach_random(new_client(simulations, method=method), 6)
    monkeypatch.setattr(module, name, raising(NotPSDError("not positive definite")))

    def go_on():
        run(client, 2)
        return recommend(client), trust(client)

    with pytest.warns(AxOptimizationWarning, match=f"not positive definite.*{instead}"):
        best, weights = go_on()
    assert best.mean == pytest.approx(bowl(**best.parameters), abs=0.2)
    assert weights["weight"].sum() == pytest.approx(1)
    assert record(client, 7)["phase"] == ("initial" if module is search else "search")


@pytest.mark.parametrize("error", [TypeError, KeyError, RuntimeError, ValueError])
def test_a_fault_in_the_code_is_not_hidden(monkeypatch, error):
    monkeypatch.setattr(local_gain, "fit_contenders", raising(error("a bug")))
    with pytest.raises(error, match="a bug"):
        suggest(attach_random(new_client(), 6))


@pytest.mark.parametrize("step", [(local_gain, "fit_contenders"), (LocalGainGP, "particles")])
def test_safety_never_rests_on_a_model_that_was_not_fitted(monkeypatch, step):
    client = attach_random(new_client(limits=["heat <= 4"], safety=0.95), 6, heated)
    monkeypatch.setattr(*step, raising(NotPSDError("not positive definite")))
    with pytest.raises(DataRequiredError, match="`safety` does not rest on one that is not fitted"):
        suggest(client)
    assert len(client._experiment.trials) == 6
