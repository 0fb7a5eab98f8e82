from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.table.context import within_context
from ax_priorbo.sources.table.rows import extract

ROWS = pd.DataFrame(np.random.default_rng(0).random((600, 2)), columns=["gain", "load"])


def cliff(cost, is_context):
    inputs = Input("gain"), replace(Input("load"), is_context=is_context)
    return extract(ROWS.assign(cost=cost), "model", Query(inputs, (("cost", 1.0),), sign=-1)).cliff


@pytest.mark.parametrize("sign", [1, -1])
def test_the_contexts_own_effect_is_taken_out(sign):
    own = (ROWS.gain.to_numpy() - 0.5) ** 2
    levelled = within_context(-sign * (own + ROWS.load.to_numpy()), ROWS[["load"]].to_numpy(), sign)
    assert np.abs(-sign * levelled - own).max() < 0.15  # it was up to 1


def test_a_cliff_is_found_behind_a_costly_load_but_none_in_a_bowl():
    valley = 1 + 20 * ROWS.load + 10 * (ROWS.gain - 0.5) ** 2
    unstable = valley.where(ROWS.gain < 0.7, 60 + ROWS.gain)
    assert cliff(unstable, is_context=False) is None
    assert cliff(unstable, is_context=True).width < 3
    assert cliff(valley, is_context=True) is None
