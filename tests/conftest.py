import logging

import pytest
import torch
from ax.utils.common.logger import set_ax_logger_levels
from hypothesis import settings

from ax_priorbo import Simulation
from tests.studies import bowl, heated, table

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
set_ax_logger_levels(logging.WARNING)
torch.set_num_threads(1)


@pytest.fixture(scope="session")
def simulations():
    """A slightly shifted model of `bowl` and an unrelated one. Tests share their emulators."""
    return [
        Simulation(table(lambda x, y: bowl(x - 0.2, y)), name="close"),
        Simulation(table(lambda x, y: (x - y / 10) ** 3), name="unrelated"),
    ]


@pytest.fixture(scope="session")
def optimists():
    """Two models of `heated` that both make it cooler than it is."""

    def model(shift, cooling):
        frame = table(lambda x, y: heated(x - shift, y))
        return Simulation(frame.assign(heat=frame["heat"] - cooling), name=f"{cooling} too cool")

    return [model(0.2, 0.3), model(-0.1, 0.8)]
