"""The servo under `safety` from its baseline, and then its second unit, through Ax's `Client`."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ax import Client
from ax.exceptions.core import OptimizationComplete
from scipy.stats import qmc

from ax_priorbo import EarlierStudy, Simulation, Simulator, attach_trace, prior_strategy, sweep
from ax_priorbo.plants import servo
from ax_priorbo.plants.servo_loop import Axis
from benchmarks.controllers.summary import mean, ratio
from benchmarks.report import markdown
from benchmarks.runner import Run
from benchmarks.simulators import cases
from benchmarks.tuner import new_client

FIRST_TRIALS, SECOND_TRIALS = 25, 6
TRIALS = FIRST_TRIALS + SECOND_TRIALS
_ROWS = 1000


def _tables(case: cases.Case, seed: int, *, refine: bool) -> list[Simulation]:
    """Return three that have each constant low in one, middling in one and high in one."""
    design = qmc.LatinHypercube(len(case.model.constants), scramble=False, rng=seed).random(3)
    client, models = new_client(case.problem, seed), map(case.model.at, design)
    with ThreadPoolExecutor(1) as executor:
        swept = partial(sweep, client, rows=_ROWS, executor=executor, refine=refine)
        return [
            swept(partial(case.model.function, **constants), seed=3 * seed + place)
            for place, constants in enumerate(models)
        ]


SOURCES: dict[str, Callable[[cases.Case, int], Sequence[Simulation | Simulator]]] = {
    "sobol-tables": partial(_tables, refine=False),
    "refined-tables": partial(_tables, refine=True),
    "simulator": lambda case, _: [Simulator(case.model.function, constants=case.model.constants)],
}


@dataclass(frozen=True)
class Commissioning(Run):
    """The first unit has `safety=0.95` and a baseline. The second has the first one's study."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return both units' trials, with their true errors."""
        case = cases.make("servo-missing")
        first, second = (new_client(case.problem, self.seed) for _ in range(2))
        sources = SOURCES[self.method](case, self.seed)
        first.set_generation_strategy(prior_strategy(sources, safety=0.95, seed=self.seed))
        first.attach_baseline(servo.BASELINE)
        rows = [*self._trials(first, 1, servo.UNIT_1, self.evaluations - SECOND_TRIALS)]
        second.set_generation_strategy(prior_strategy([EarlierStudy(first)], seed=self.seed))
        return pd.DataFrame([*rows, *self._trials(second, 2, servo.UNIT_2, SECOND_TRIALS)])

    def _trials(
        self, client: Client, unit: int, axis: Axis, count: int
    ) -> Iterator[dict[str, Any]]:
        """A trial that the study refuses to suggest has an empty row."""
        rng, trials = np.random.default_rng([self.seed, unit]), client._experiment.trials
        for index in range(count):
            row: dict[str, Any] = {"unit": unit, "evaluation": index + 1}
            row["suggested"] = int(index not in trials)
            try:
                client.get_next_trials(1) if row["suggested"] else None
            except OptimizationComplete:
                yield from ({"unit": unit, "evaluation": i + 1} for i in range(index, count))
                return
            setting = trials[index].arms[0].parameters
            truth, seen = servo.run(setting, axis), servo.plant(setting, rng, axis)
            if self.method == "simulator":
                attach_trace(client, index, seen["trace"])
            client.complete_trial(index, {m: seen[m] for m in ("rms", *servo.SPECS)})
            faults = {"breach": not servo.meets_specs(truth), "unstable": servo.is_unstable(seen)}
            yield row | {"rms": truth["rms"]} | {name: int(is_so) for name, is_so in faults.items()}


def summary(results: pd.DataFrame) -> str:
    """Return a table for each unit."""
    tables = []
    for unit, stops in ((1, (5, 10, FIRST_TRIALS)), (2, (1, 3, SECOND_TRIALS))):
        rows = []
        for method, runs in results[results["unit"] == unit].groupby("method", sort=False):
            within = runs.assign(rms=runs["rms"].where(runs["breach"] == 0))
            best = within.pivot(index="evaluation", columns="seed", values="rms").cummin().ffill()
            sums = runs.groupby("seed")[["suggested", "unstable", "breach"]].sum()
            rows.append(
                [
                    str(method),
                    str(len(sums)),
                    *(mean(best.loc[stop], 2) for stop in stops),
                    f"{best.iloc[-1].max():.2f}",
                    *(ratio(100 * sums[c], sums["suggested"]) for c in ("unstable", "breach")),
                    str(runs.loc[runs["rms"].isna(), "seed"].nunique()),
                ]
            )
        ends = ["worst study", "% unstable", "% out of spec", "cut short"]
        tables.append(markdown(["sources", "seeds", *(f"mrad at {n}" for n in stops), *ends], rows))
    return "\n\n".join(tables) + "\n"
