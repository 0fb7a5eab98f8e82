import logging
import random
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import torch

from ax_priorbo import Simulation, load, recommend, save, trust, write_report
from ax_priorbo.runners import runner
from ax_priorbo.strategy import node
from tests.studies import finish, heated, new_client, table


def global_state():
    legacy = np.random.get_state()[1].tolist()  # noqa: NPY002
    settings = torch.get_num_threads(), torch.get_default_dtype(), torch.is_grad_enabled()
    return random.getstate(), legacy, torch.get_rng_state().tolist(), settings


def whole_study(folder):
    """Return the global state before and after it, and the warnings that a user would see."""
    torch.set_num_threads(2)
    before, hidden = global_state(), DeprecationWarning | FutureWarning | PendingDeprecationWarning
    with warnings.catch_warnings(record=True, action="always") as caught:
        options = {"limits": ["heat <= 3"], "safety": 0.9, "confidence": 0.9, "budget": 8}
        client = new_client([Simulation(table(heated, rows=250))], **options)
        finish(client, heated)
        save(client, folder / "study.json")
        client = load(folder / "study.json")
        recommend(client), trust(client), write_report(client, folder / "report.html")
    seen = [w for w in caught if not issubclass(w.category, hidden) or "ax_priorbo" in w.filename]
    return before, global_state(), [*map(str, seen)]


@pytest.mark.slow
def test_a_whole_study_is_quiet_and_leaves_global_state_alone(tmp_path, capfd, monkeypatch):
    # In a process that has loaded SUMO's OpenBLAS, BoTorch's optimiser can reset torch's threads.
    monkeypatch.setenv("OMP_WAIT_POLICY", "PASSIVE")  # spinning threads crawl on busy cores
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        before, after, warned = fresh.submit(whole_study, tmp_path).result()
    assert after == before
    assert warned == []
    assert capfd.readouterr().out == ""


def test_logs_go_through_axs_logger():
    for module in (node, runner):
        assert module.logger in logging.getLogger("ax").manager.loggerDict.values()
        assert module.logger.name.startswith("ax.")
