"""Draw three stages of a study with one parameter, for docs/how-auto-works.md.

python -m doctools.auto_picture
"""

import logging

import numpy as np
import pandas as pd
from ax import Client, RangeParameterConfig
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from ax_priorbo import Simulation, prior_strategy, trust
from ax_priorbo.analysis.base import BLUE, GREEN, INK, ORANGE, PINK
from doctools import DOCS

_GAINS = np.linspace(0, 3, 121)
_STAGES = (3, 7)  # trials


def _peaks(gain: ArrayLike, left: float, right: float) -> NDArray[np.float64]:
    x = np.asarray(gain)
    return left * np.exp(-(((x - 0.9) / 0.4) ** 2)) + right * np.exp(-(((x - 2.3) / 0.4) ** 2))


def _plant(gain: ArrayLike) -> NDArray[np.float64]:
    return 4 + _peaks(gain, 3, 4)


_TABLES = {
    "similar": (2 + _peaks(_GAINS + 0.15, 3.5, 2.6), ORANGE),
    "wrong": (3.5 - 0.8 * (_GAINS - 1.3) ** 2, PINK),
}


def _client() -> Client:
    client = Client()
    client.configure_experiment([RangeParameterConfig("gain", (0, 3), "float")])
    client.configure_optimization(objective="power")
    tables = [
        Simulation(pd.DataFrame({"gain": _GAINS, "power": power}), name=name)
        for name, (power, _) in _TABLES.items()
    ]
    client.set_generation_strategy(prior_strategy(tables, seed=0))
    return client


def _draw_tables(axes: Axes) -> None:
    for name, (power, colour) in _TABLES.items():
        axes.plot(_GAINS, power, color=colour, linewidth=2, label=f"the {name} table")
    axes.set_title("Before any trial:\ntwo tables", loc="left")


def _draw_model(axes: Axes, client: Client, tried: list[float]) -> None:
    predictions = client.predict([{"gain": float(gain)} for gain in _GAINS])
    mean, deviation = np.array([prediction["power"] for prediction in predictions]).T
    axes.plot(_GAINS, mean, color=BLUE, linewidth=2, label="the model, with its 95 % band")
    axes.fill_between(_GAINS, mean - 1.96 * deviation, mean + 1.96 * deviation, alpha=0.15)
    axes.plot(tried, _plant(tried), "o", color=INK, label="trials so far")
    axes.set_title(f"After {len(tried)} trials:\nthe tables, corrected and weighed", loc="left")
    weights = trust(client)["weight"]
    lines = [f"{name}: {100 * weight:.0f} %" for name, weight in weights.items()]
    axes.text(0.2, 0.03, "\n".join(["trust", *lines]), transform=axes.transAxes)


def main() -> None:
    """Run the study, and write the picture."""
    logging.disable(logging.INFO)  # Ax reports every trial
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = dict(zip((0, *_STAGES), figure.subplots(1, 3, sharey=True), strict=True))
    client, tried = _client(), list[float]()
    _draw_tables(panels[0])
    for done in range(_STAGES[-1] + 1):
        if done in _STAGES:
            _draw_model(panels[done], client, tried)
        ((index, setting),) = client.get_next_trials(max_trials=1).items()
        tried.append(gain := float(setting["gain"]))
        client.complete_trial(index, {"power": float(_plant(gain))})
        if axes := panels.get(done):
            axes.plot(_GAINS, _plant(_GAINS), "--", color=INK, linewidth=1, label="the real plant")
            axes.plot(gain, 9.2, "v", color=GREEN, markersize=10, label="the next trial")
            axes.set(xlabel="gain", xlim=(-0.1, 3.1), ylim=(0, 9.6))
            axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("power")
    handles = {line.get_label(): line for axes in panels.values() for line in axes.lines}
    figure.legend(handles=handles.values(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(DOCS / "images" / "how-auto-works.png", dpi=110)


if __name__ == "__main__":
    main()
