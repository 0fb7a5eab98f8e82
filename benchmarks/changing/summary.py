"""The figures of each kind of study, as Markdown tables with a line for each plant and method."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.changing import optima, plants
from benchmarks.changing.plants import ChangingPlant
from benchmarks.changing.studies import STEADY_TRIALS, TRACKED_FROM, shortfall
from benchmarks.report import markdown
from benchmarks.study_report import mean_of

_Line = dict[str, str]


def in_context(results: pd.DataFrame) -> str:
    """How far the picks fall short in unseen contexts, and how true our claims about them are."""
    lines = _lines(results, _in_context)
    for name in dict.fromkeys(line["plant"] for line in lines):
        values = (np.array(optima.recorded(name)[key]) for key in ("tables", "best"))
        short = f"{shortfall(plants.load(name), *values).mean():.2f}"
        lines.append({"plant": name, "method": "the wrong models, exactly", "% short": short})
    return _table(sorted(lines, key=lambda line: line["plant"], reverse=True))


def drifting(results: pd.DataFrame) -> str:
    """How far the later trials and picks fall short of the moving optimum."""
    return _table(_lines(results, _drifting))


def steady(results: pd.DataFrame) -> str:
    """The trials that it takes to get near the optimum, and the studies that were warned."""
    return _table(_lines(results, _steady))


def _lines(
    results: pd.DataFrame, figures: Callable[[ChangingPlant, pd.DataFrame], _Line]
) -> list[_Line]:
    names = results["problem"].str.partition("-")[0]
    return [
        {"plant": name, "method": method, "seeds": str(runs["seed"].nunique())}
        | figures(plants.load(name), runs)
        for (name, method), runs in results.groupby([names, "method"], sort=False)
    ]


def _table(lines: list[_Line]) -> str:
    table = pd.DataFrame(lines).fillna("")
    return markdown(list(table), table.to_numpy().tolist()) + "\n"


def _in_context(plant: ChangingPlant, runs: pd.DataFrame) -> _Line:
    picks = runs[runs["kind"] == "pick"]
    best = np.array(optima.recorded(plant.name)["best"])[picks.groupby("seed").cumcount()]
    picks = picks.assign(rival=best, shortfall=shortfall(plant, picks["value"], best))
    return {"% short": mean_of(picks, "shortfall", ".2f")} | _claims(plant, picks)


def _drifting(plant: ChangingPlant, runs: pd.DataFrame) -> _Line:
    late = runs[runs["trial"] >= TRACKED_FROM]
    trials, picks = (late[late["kind"] == kind] for kind in ("trial", "pick"))
    return {
        "trials, % short": mean_of(trials, "shortfall", ".2f"),
        "picks, % short": mean_of(picks, "shortfall", ".2f"),
        **_claims(plant, picks),
        "warned": _warned(runs),
    }


def _steady(plant: ChangingPlant, runs: pd.DataFrame) -> _Line:
    found = runs["trial"].where(runs["shortfall"] <= plant.near, STEADY_TRIALS + 1)
    first = found.groupby(runs["seed"]).min().reset_index()
    return {"trials": mean_of(first, "trial", ".1f"), "warned": _warned(runs)}


def _claims(plant: ChangingPlant, picks: pd.DataFrame) -> _Line:
    """`rival` is the best true value among the settings that the confidence speaks of."""
    if "confidence" not in picks or picks["confidence"].isna().all():
        return {}
    behind = (picks["rival"] - picks["value"]) * (1 if plant.maximises else -1)
    shares = {
        "stated": picks["confidence"],
        "right": behind <= picks["tolerance"],
        "in interval": picks["value"].between(picks["low"], picks["high"]),
    }
    return {name: f"{values.mean():.2f}" for name, values in shares.items()}


def _warned(runs: pd.DataFrame) -> str:
    """Only our methods without `drift` can warn of a trend."""
    can_warn = runs["method"].iloc[0] in ("auto", "replicating")
    return str(runs["seed"][runs["warned"].eq(True)].nunique()) if can_warn else ""
