"""The servo's tracking error against its effort: how good a front is, and how true its chances."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ax import Client
from ax.exceptions.core import DataRequiredError, OptimizationComplete
from scipy.stats import qmc

from ax_priorbo import Front, Simulation, Simulator, attach_trace, prior_strategy, recommend, sweep
from ax_priorbo.arrays import Array
from ax_priorbo.plants import servo
from benchmarks.methods import STOCK_AX
from benchmarks.report import markdown
from benchmarks.runner import Run
from benchmarks.simulators import rigs
from benchmarks.simulators.rigs.rig import Result, Setting
from benchmarks.study_report import mean_of

THRESHOLDS = {"rms": 5.0, "effort": 25.0}
"""In mrad and A; the baseline has 4.3 and 21.5."""

TUNED = {"servo": [*servo.BOUNDS], "two-gains": ["kpp", "kvp"]}
TRIALS, STOCK_TRIALS, CONFIDENT_TRIALS = 15, 40, 30
_CONFIDENT = {"confidence": 0.9, "tolerance": {"rms": 0.2, "effort": 1.0}}
_NOISE = 0.05  # of each objective's measurement, on top of the plant's own
_RUNS_FOR_TRUTH, _ROWS, _EVERY = 200, 1000, 5


def with_effort(run: Result) -> Result:
    """Return a run's objectives and its trace. The effort is the current's total variation."""
    effort = float(np.abs(np.diff(run["trace"]["current"])).sum())
    return {"rms": run["rms"], "effort": effort, "trace": run["trace"]}


def _model(**values: float) -> Result:
    return with_effort(rigs.load("servo").models["missing"].function(**values))


def truth(setting: Setting) -> Array:
    """Return the two objectives' means. A run without noise would not do: noise takes effort."""
    return _truth(tuple({**servo.BASELINE, **setting}.items()))


@cache
def _truth(items: tuple[tuple[str, Any], ...]) -> Array:
    rig, rng = rigs.load("servo"), np.random.default_rng(0)
    runs = [with_effort(rig.measure(dict(items), rng)) for _ in range(_RUNS_FOR_TRUTH)]
    return np.mean([[run[name] for name in THRESHOLDS] for run in runs], axis=0)


def hypervolume(losses: Sequence[Array]) -> float:
    """Return the share of the box from zero to the thresholds that these pairs dominate."""
    shares = np.reshape(losses, (-1, 2)) / [*THRESHOLDS.values()]
    first, second = shares[shares[:, 0].argsort()].clip(max=1).T
    return float(np.diff(first, append=1) @ (1 - np.minimum.accumulate(second)))


def judged(
    listed: Sequence[Array], tested: Sequence[Array], tolerances: Array
) -> tuple[list[bool], bool]:
    """Return which listed pairs of losses are on the front, and whether none is missing."""
    most = np.array([*THRESHOLDS.values()])
    rivals = [losses for losses in tested if (losses <= most).all()]
    on_front = [
        bool((own <= most).all())
        and not any((other <= own).all() and (other < own - tolerances).any() for other in rivals)
        for own in listed
    ]
    needed = [losses for losses in rivals if (losses <= most - tolerances).all()]
    return on_front, all(any((own <= n + tolerances).all() for own in listed) for n in needed)


@dataclass(frozen=True)
class TradeOff(Run):
    """A study from the baseline, whose front is looked at after every few trials."""

    def path(self, folder: Path) -> Path:
        """Where this study is kept: apart from the servo's studies of one objective."""
        return super().path(folder / "fronts")

    def is_done(self, folder: Path) -> bool:
        """Whether the folder has this study."""
        return self.path(folder).exists()

    def rows(self, folder: Path) -> pd.DataFrame:
        """Return all that the folder has of it."""
        return pd.read_csv(self.path(folder))

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return a row for each trial. That of a look also describes the front."""
        rig, rng, client = rigs.load("servo"), np.random.default_rng([self.seed, 1]), self._client()
        client.attach_baseline({name: servo.BASELINE[name] for name in TUNED[self.problem]})
        tested: list[Setting] = []
        rows: list[dict[str, Any]] = []
        for index in range(self.evaluations):
            try:
                client.get_next_trials(1) if index else None
            except OptimizationComplete:
                break
            tested.append(setting := client._experiment.trials[index].arms[0].parameters)
            seen = with_effort(run := rig.measure({**servo.BASELINE, **setting}, rng))
            if self.method == "simulator":
                attach_trace(client, index, seen["trace"])
            client.complete_trial(index, {m: seen[m] * rng.normal(1, _NOISE) for m in THRESHOLDS})
            row = {"trials": index + 1, **dict(zip(THRESHOLDS, truth(setting), strict=True))}
            row["unstable"] = int(servo.is_unstable(run))
            is_look = index + 1 == TRIALS if self.method == STOCK_AX else not (index + 1) % _EVERY
            rows.append(row | (self._look(client, tested) if is_look else {}))
        if "size" not in rows[-1]:
            rows[-1] |= self._look(client, tested)
        return pd.DataFrame(rows)

    def _client(self) -> Client:
        client, parameters = Client(random_seed=self.seed), rigs.load("servo").parameters
        client.configure_experiment([p for p in parameters if p.name in TUNED[self.problem]])
        client.configure_optimization(
            "-rms, -effort", [f"{name} <= {most}" for name, most in THRESHOLDS.items()]
        )
        if self.method != STOCK_AX:
            options: dict[str, Any] = {"replication": "auto", "budget": self.evaluations}
            options |= _CONFIDENT if self.method == "confident" else {}
            client.set_generation_strategy(
                prior_strategy([*self._sources(client)], seed=self.seed, **options)
            )
        return client

    def _sources(self, client: Client) -> Iterator[Simulation | Simulator]:
        """The tables have each constant low in one, middling in one and high in one."""
        model = rigs.load("servo").models["missing"]
        if self.method == "simulator":
            yield Simulator(_model, constants=model.constants)
        if self.method != "tables":
            return
        design = qmc.LatinHypercube(len(model.constants), scramble=False, rng=self.seed).random(3)
        with ThreadPoolExecutor(1) as executor:
            swept = partial(sweep, client, rows=_ROWS, executor=executor, refine=True)
            for place, shares in enumerate(design):
                yield swept(partial(_model, **model.at(shares)), seed=3 * self.seed + place)

    def _look(self, client: Client, tested: Sequence[Setting]) -> dict[str, Any]:
        if self.method == STOCK_AX:
            front = [setting for setting, *_ in client.get_pareto_frontier()]
            return {"size": len(front), "hypervolume": hypervolume([*map(truth, front)])}
        try:
            answer = recommend(client)
        except DataRequiredError:  # no setting is known to be within the thresholds
            return {"size": 0, "hypervolume": 0.0}
        assert isinstance(answer, Front)
        tolerances = np.array([answer.tolerance[name] for name in THRESHOLDS])
        listed = [truth(each.parameters) for each in answer.settings]
        on_front, is_complete = judged(listed, [*map(truth, tested)], tolerances)
        covered = [
            each.interval[name][0] <= value <= each.interval[name][1]
            for each, values in zip(answer.settings, listed, strict=True)
            for name, value in zip(THRESHOLDS, values, strict=True)
        ]
        return {
            "size": len(listed),
            "hypervolume": hypervolume(listed),
            "chances": sum(each.chance for each in answer.settings),
            "hits": sum(on_front),
            "confidence": answer.confidence,
            "right": int(all(on_front) and is_complete),
            "covered": sum(covered) / len(THRESHOLDS),
        }


def summary(results: pd.DataFrame) -> str:
    """Return the fronts' hypervolumes, and then what was stated of them beside what was true."""
    looks, fronts, claims = results.dropna(subset="size"), [], []
    ends = looks[(looks["problem"] == "servo") & looks["trials"].isin([TRIALS, STOCK_TRIALS])]
    for (method, trials), of in ends.groupby(["method", "trials"], sort=False):
        runs = results[(results["method"] == method) & (results["trials"] <= trials)]
        cells = [mean_of(of, "hypervolume", ".2f"), f"{100 * runs['unstable'].mean():.0f}"]
        fronts.append([method, str(trials), str(len(of)), *cells])
    ours = looks.assign(confidence=looks.get("confidence", np.nan)).dropna(subset="confidence")
    stops = ours[ours["method"] == "confident"].groupby("seed").tail(1)
    groups = [*ours.groupby("method", sort=False), ("all", ours)]
    for name, of in [*groups, ("ended at 0.9", stops[stops["confidence"] >= 0.9])]:
        if len(of):
            claims.append(
                [
                    str(name),
                    str(len(of)),
                    f"{of['chances'].sum() / of['size'].sum():.2f}",
                    f"{of['hits'].sum() / of['size'].sum():.2f}",
                    f"{of['confidence'].mean():.2f}",
                    f"{of['right'].mean():.2f}",
                ]
            )
    return (
        markdown(["method", "trials", "seeds", "hypervolume", "% unstable"], fronts)
        + "\n\n"
        + markdown(["studies", "fronts", "chance", "on front", "confidence", "right"], claims)
        + "\n"
    )
