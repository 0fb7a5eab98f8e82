import numpy as np
import pytest
import torch
from botorch.utils.multi_objective.hypervolume import Hypervolume

from benchmarks.trade_offs import THRESHOLDS, hypervolume, judged


def test_the_hypervolume_is_botorchs_as_a_share_of_the_box():
    most = np.array([*THRESHOLDS.values()])
    losses = np.random.default_rng(0).uniform(0, 1.3 * most, (9, 2))
    volume = Hypervolume(-torch.from_numpy(most)).compute(-torch.from_numpy(losses))
    assert hypervolume([*losses]) == pytest.approx(volume / most.prod())
    assert hypervolume([]) == 0


def test_a_list_is_judged_by_its_settings_and_by_those_that_it_lacks():
    quick, gentle, beaten, beyond = np.array([[1.0, 20], [3, 5], [3.5, 6], [0.1, 30]])
    tested, tolerances = [quick, gentle, beaten, beyond], np.array([0.2, 1])
    assert judged([quick, gentle], tested, tolerances) == ([True, True], True)
    assert judged([quick, beaten, beyond], tested, tolerances) == ([True, False, False], False)
