"""`make fresh-install` also runs this, on the newest releases of the dependencies."""

import subprocess
import sys
from pathlib import Path

import pytest
from ax import ChoiceParameterConfig, RangeParameterConfig

from tests.studies import PARAMETERS, bowl, new_client, phases, run

MIXED = [
    *PARAMETERS,
    RangeParameterConfig("stages", (1, 9), "int"),
    ChoiceParameterConfig("fuel", ["gas", "oil", "wood"], "str", is_ordered=False),
]


def plant(x, y, stages, fuel):
    return bowl(x, y) + (stages - 4) ** 2 / 10 + (fuel != "oil")


@pytest.mark.filterwarnings("error:A model failed")
@pytest.mark.parametrize("rules", [[], ["x + stages <= 4"], ["x * stages == 1"]], ids=str)
def test_a_study_with_an_integer_and_a_category_reaches_the_search(rules):
    client = new_client(parameters=MIXED, parameter_constraints=rules)
    run(client, 8, plant)
    assert phases(client) == ["initial"] * 5 + ["search"] * 3


@pytest.mark.slow
def test_it_does_so_with_a_scipy_that_botorch_has_not_tested():
    script = """
import sys, pytest, scipy
scipy.__version__ = "1.99.0"
sys.exit(pytest.main([sys.argv[1], "-k", "reaches_the_search", "-p", "no:cacheprovider"]))
"""
    subprocess.run([sys.executable, "-c", script, Path(__file__)], check=True, timeout=300)
