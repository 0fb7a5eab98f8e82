import pytest

from ax_priorbo import Simulation
from tests.studies import attach, heated, new_client, run, suggest

HOSTILE = '</script><img src=x onerror="document.title=1"> & <b>co</b>'


@pytest.fixture(scope="package")
def study(optimists):
    """A study with every kind of trial, and a table whose name looks like HTML."""
    odd = Simulation(optimists[1].table, name=HOSTILE)
    odd._emulators = optimists[1]._emulators
    client = new_client(
        [optimists[0], odd], limits=["heat <= 3"], replication="auto", initial_trials=2
    )
    attach(client, 0.5, 12.0, heated(0.5, 12.0))
    attach(client, 2.0, 20.0, None)
    run(client, 9, heated)
    suggest(client)
    return client
