import numpy as np
import pandas as pd
import pytest

from benchmarks.changing import optima, plants, summary
from benchmarks.changing.run import Changing
from benchmarks.changing.studies import shortfall


def test_the_recorded_optimum_of_the_moving_peak_is_its_floor_plus_one():
    for share in (0.0, 0.37, 1.0):
        floor = 1 + 0.2 * np.sin(2 * np.pi * share)
        assert optima.best_aged(plants.load("peak"), share) == pytest.approx(floor + 1, abs=1e-3)


def test_a_drifting_study_is_judged_against_the_optimum_of_its_day():
    rows = Changing("peak-drifting", "auto", 0, 3).execute()
    plant = plants.load("peak")
    for row in rows.to_dict("records"):
        share = (row["trial"] - 1) / 60
        assert row["value"] == plant.real(plant.aged(share))(row)
        best = 2 + 0.2 * np.sin(2 * np.pi * share)
        assert row["shortfall"] == pytest.approx(100 * (1 - row["value"] / best), abs=0.05)


def test_claims_on_picks_worked_by_hand():
    picks = pd.DataFrame(
        {"value": [2.0, 1.0], "rival": [2.05, 1.2], "confidence": [0.9, 0.5], "shortfall": [1, 3]}
    ).assign(kind="pick", tolerance=0.1, low=0.5, high=1.5)
    trials = pd.DataFrame({"kind": "trial", "shortfall": [50.0, 4.0], "trial": [19, 20]})
    results = pd.concat([picks.assign(trial=20), trials.assign(warned=False)], ignore_index=True)
    table = summary.drifting(results.assign(problem="peak-drifting", method="drift", seed=0))
    assert "| 4.00 (4.00 to 4.00) | 2.00 (2.00 to 2.00) | 0.70 | 0.50 | 0.50 |" in table


def test_xopt_with_tables_starts_and_picks_near_the_optimum_of_each_context():
    pytest.importorskip("xopt")
    rows = Changing("sun-context", "xopt-ei-tables", 0, 1).execute()
    plant, best = plants.load("sun"), np.array(optima.recorded("sun")["best"])
    first, picks = rows.iloc[0], rows.iloc[1:]
    context = dict(first[[*plant.conditions]])
    middle = plant.at(np.full(3, 0.5), plant.bounds)
    assert first["value"] > plant.real(context)(middle)
    # One result says nothing about the shape, so these picks come from the prior mean.
    assert shortfall(plant, picks["value"], best).max() < 3
