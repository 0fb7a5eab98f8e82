import logging
import random
import warnings

import numpy as np
import torch

from ax_priorbo import Simulation, load, recommend, save, trust, write_report
from ax_priorbo.runners import runner
from ax_priorbo.strategy import node
from tests.studies import finish, heated, new_client, table


def global_state():
    legacy = np.random.get_state()[1].tolist()  # noqa: NPY002
    settings = torch.get_num_threads(), torch.get_default_dtype(), torch.is_grad_enabled()
    return random.getstate(), legacy, torch.get_rng_state().tolist(), settings


def test_a_whole_study_is_quiet_and_leaves_global_state_alone(tmp_path, capsys):
    torch.set_num_threads(2)
    try:
        before = global_state()
        with warnings.catch_warnings(record=True, action="always") as caught:
            options = {"limits": ["heat <= 3"], "safety": 0.9, "confidence": 0.9, "budget": 8}
            client = new_client([Simulation(table(heated, rows=250))], **options)
            finish(client, heated)
            save(client, tmp_path / "study.json")
            client = load(tmp_path / "study.json")
            recommend(client), trust(client), write_report(client, tmp_path / "report.html")
        assert global_state() == before
    finally:
        torch.set_num_threads(1)
    assert [
        w
        for w in caught
        if not issubclass(
            w.category, DeprecationWarning | FutureWarning | PendingDeprecationWarning
        )
        or "ax_priorbo" in w.filename
    ] == []
    assert capsys.readouterr().out == ""


def test_logs_go_through_axs_logger():
    for module in (node, runner):
        assert module.logger in logging.getLogger("ax").manager.loggerDict.values()
        assert module.logger.name.startswith("ax.")
