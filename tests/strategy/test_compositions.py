"""What a method does follows from its fields, and not from whether it has a name."""

from dataclasses import replace

import pytest
from ax.exceptions.core import UnsupportedError

from ax_priorbo import Method
from ax_priorbo.engine.methods import ACQUISITIONS, METHODS
from ax_priorbo.strategy.clients import node_of
from tests.studies import attach_random, heated, new_client, noisy_bowl, run, suggest

TWO = "-cost, -heat"


def noisy_trials(tables, **options):
    plant = noisy_bowl()
    return run(attach_random(new_client(tables, **options), 8, plant), 4, plant)


@pytest.mark.parametrize("name", ["auto", "plain"])
def test_a_rule_acts_alike_in_the_method_and_beside_it(name, simulations):
    tables, method = simulations * (name == "auto"), replace(METHODS[name], replication="auto")
    expected = noisy_trials(tables, method=name, replication="auto")
    assert noisy_trials(tables, method=method) == expected
    assert noisy_trials(tables, method=replace(method, acquisition="aei")) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        Method(model="local-gain", acquisition="ei"),
        Method(model="local-gain", acquisition="wmei", aggregate=False),
        Method(model="plain", acquisition="wmei"),
        Method(model="plain", acquisition="ei", aggregate=False),
        Method(model="kriging", acquisition="ei"),
    ],
)
def test_compositions_like_auto_allow_for_noise_and_serve_several_objectives(method, optimists):
    tables = optimists * method.uses_simulations
    noisy = noisy_trials(tables, method=method, confidence=0.9)
    assert noisy == noisy_trials(tables, method=replace(method, acquisition="aei"), confidence=0.9)
    composed, named = (
        suggest(attach_random(new_client(tables, objective=TWO, method=m), 8, heated))
        for m in (method, "auto" if tables else "plain")
    )
    assert composed == pytest.approx(named, abs=0.05)


@pytest.mark.parametrize("name", ["auto", "plain"])
def test_several_objectives_refuse_a_methods_rule_as_they_do_any(name):
    client = new_client(objective=TWO, method=replace(METHODS[name], replication="inc"))
    with pytest.raises(UnsupportedError, match="ranks the settings by one objective"):
        suggest(client)


@pytest.mark.parametrize(
    "method",
    [
        *(method for name, method in METHODS.items() if name not in ("auto", "plain")),
        replace(METHODS["auto"], acquisition="eqi"),
        replace(METHODS["auto"], fitting="ensemble"),
    ],
)
def test_other_methods_keep_their_acquisition_and_serve_one_objective(method, optimists):
    tables = optimists * method.uses_simulations
    options = node_of(new_client(tables, method=method, replication="auto")).options
    assert options.acquisition is ACQUISITIONS[method.acquisition]
    with pytest.raises(UnsupportedError, match="serves one objective"):
        suggest(new_client(tables, objective=TWO, method=method))
