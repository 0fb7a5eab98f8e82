"""The first release's `state_dict`s load strictly, and give the values that they gave."""

import json

import pytest
import torch

from tests.compatibility.acquisitions import CASES, ELSEWHERE, STATES, build

RELEASED = json.loads(STATES.read_text())


def state_of(case, prefix=""):
    entries = RELEASED[case]["state"].items()
    return {prefix + key: torch.tensor(value, dtype=torch.double) for key, value in entries}


@pytest.mark.parametrize("case", CASES)
def test_a_released_state_gives_the_released_values(case):
    function = build(case)
    function.load_state_dict(state_of(case), strict=True)
    assert function(ELSEWHERE).tolist() == pytest.approx(RELEASED[case]["values"], rel=1e-4)


def test_loading_works_inside_another_module_and_stays_strict():
    outer, state = torch.nn.ModuleList([build(CASES[0])]), state_of(CASES[0], "0.")
    outer.load_state_dict(state)
    assert state.keys() == state_of(CASES[0], "0.").keys()
    with pytest.raises(RuntimeError, match=r'Unexpected key.*: "0\.stray"'):
        outer.load_state_dict(state | {"0.stray": torch.zeros(())})
