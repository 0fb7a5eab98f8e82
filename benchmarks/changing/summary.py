"""The figures of each part, as Markdown tables."""

import numpy as np
import pandas as pd

from benchmarks.changing import optima, plants
from benchmarks.changing.studies import STEADY_TRIALS, TRACKED_FROM, shortfall
from benchmarks.measures import resamples


def summary(part: str, rows: pd.DataFrame) -> str:
    """Return a table with a line for each plant and method."""
    figures = {"context": _in_context, "drift": _drifting, "steady": _steady}[part]
    lines = [
        {"plant": plant, "method": method, "seeds": runs["seed"].nunique()}
        | figures(plants.load(plant), runs)
        for (plant, method), runs in rows.groupby(["plant", "method"], sort=False)
    ]
    for name in rows["plant"].unique() if part == "context" else ():
        values = (np.array(optima.recorded(name)[key]) for key in ("tables", "best"))
        short = shortfall(plants.load(name), *values).mean()
        lines.append(
            {"plant": name, "method": "the wrong models, exactly", "short, %": f"{short:.2f}"}
        )
    return pd.DataFrame(lines, dtype=object).fillna("").to_markdown(index=False)


def _in_context(plant: plants.ChangingPlant, runs: pd.DataFrame) -> dict[str, str]:
    picks = runs[runs["kind"] == "pick"]
    best = np.array(optima.recorded(plant.name)["best"])[picks.groupby("seed").cumcount()]
    short = shortfall(plant, picks["value"], best).groupby(picks["seed"]).mean()
    return {"short, %": _mean_of_seeds(short)} | _claims(plant, picks.assign(rival=best))


def _drifting(plant: plants.ChangingPlant, runs: pd.DataFrame) -> dict[str, str]:
    late = runs[runs["trial"] >= TRACKED_FROM]
    trials, picks = (late[late["kind"] == kind] for kind in ("trial", "pick"))
    return {
        "trials short, %": _mean_of_seeds(trials.groupby("seed")["shortfall"].mean()),
        "picks short, %": _mean_of_seeds(picks.groupby("seed")["shortfall"].mean()),
        **_claims(plant, picks),
        "warned": _warned(runs),
    }


def _steady(plant: plants.ChangingPlant, runs: pd.DataFrame) -> dict[str, str]:
    found = runs["trial"].where(runs["shortfall"] <= plant.near, STEADY_TRIALS + 1)
    return {"trials": _mean_of_seeds(found.groupby(runs["seed"]).min()), "warned": _warned(runs)}


def _claims(plant: plants.ChangingPlant, picks: pd.DataFrame) -> dict[str, str]:
    """`rival` is the best true value among the settings that the confidence speaks of."""
    if "confidence" not in picks or picks["confidence"].isna().all():
        return {}
    behind = (picks["rival"] - picks["value"]) * (1 if plant.maximises else -1)
    shares = {
        "confidence": picks["confidence"],
        "hit rate": behind <= picks["tolerance"],
        "covered": picks["value"].between(picks["low"], picks["high"]),
    }
    return {name: f"{values.mean():.2f}" for name, values in shares.items()}


def _warned(runs: pd.DataFrame) -> str:
    return str(runs["seed"][runs["warned"].eq(True)].nunique())


def _mean_of_seeds(values: pd.Series) -> str:
    """Return the mean with its 95 % bootstrap interval."""
    low, high = np.quantile(values.to_numpy()[resamples(len(values))].mean(axis=1), [0.025, 0.975])
    return f"{values.mean():.2f} ({low:.2f} to {high:.2f})"
