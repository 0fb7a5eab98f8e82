"""A second kind of source, which is no table, serves a study through `Source` alone."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from ax.exceptions.core import UserInputError
from scipy.optimize import minimize_scalar

from ax_priorbo import recommend, trust, write_report
from ax_priorbo.sources.base import Source
from ax_priorbo.sources.predictor import Predictor
from tests.studies import attach_random, bowl, new_client, run, suggest


@dataclass(frozen=True, eq=False, kw_only=True)
class Formula(Predictor):
    shift: float

    def predict(self, X):
        x, y = X.unbind(dim=-1)
        cost = 15 - 10 * torch.exp(-((x - self.shift - 0.5) ** 2) / 2 - (y - 12) ** 2 / 50)
        return (cost - self.mean) / self.deviation


@dataclass(frozen=True)
class Shifted(Source):
    """`bowl` with an unknown shift, which it fits to the trials."""

    shift: float = -1.5
    name = "formula"

    def has(self, metric):
        return metric == "cost"

    @classmethod
    def predictors(cls, named, query):
        return [
            Formula(
                mean=12.0,
                deviation=3.0,
                lowest=np.array([[0.5 + source.shift, 12.0]]),
                highest=np.array([[2.0, 0.0]]),
                shift=source.shift,
            )
            for source in named.values()
        ]

    def given(self, runs, scope):
        def misfit(shift):
            return sum((bowl(s["x"] - shift, s["y"]) - m["cost"]) ** 2 for s, m, *_ in runs)

        return Shifted(minimize_scalar(misfit, bounds=(-2, 2)).x) if runs else self


def test_it_leads_the_first_trial_and_then_learns_from_the_trials():
    assert suggest(new_client([Shifted()])) == pytest.approx({"x": -1, "y": 12}, abs=0.05)
    client = attach_random(new_client([Shifted()]), 4)
    assert bowl(**suggest(client)) < 5.01


def test_it_mixes_with_tables_in_the_given_order(simulations, tmp_path):
    client = attach_random(new_client([simulations[1], Shifted(), simulations[0]]), 6)
    run(client, 2)
    weights = trust(client)["weight"]
    assert weights.index.tolist() == ["unrelated", "formula", "close", "no simulation"]
    assert weights.idxmax() == "formula"
    assert recommend(client).mean == pytest.approx(5, abs=0.05)
    write_report(client, tmp_path / "report.html")
    assert "formula" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_one_that_has_no_metric_of_the_study_is_refused():
    with pytest.raises(UserInputError, match=r"'formula' has none of \['wear']"):
        suggest(new_client([Shifted()], objective="-wear"))
