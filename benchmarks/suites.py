"""The named sets of runs behind each table in docs/benchmarks.md."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd

from ax_priorbo.engine.methods import METHODS
from benchmarks import (
    formulas,
    league,
    measures,
    report,
    rules,
    safety,
    scale,
    speed,
    study_report,
    timing,
    trade_offs,
    traffic,
    werth,
)
from benchmarks.ablation import run as ablation
from benchmarks.changing import summary as changing
from benchmarks.changing.run import Changing
from benchmarks.changing.studies import CONTEXT_TRIALS, DRIFT_TRIALS, STEADY_TRIALS
from benchmarks.commissioning import servo, unrelated
from benchmarks.controllers import cases, public
from benchmarks.controllers.run import Tuning
from benchmarks.controllers.summary import LIMITED_TRIALS, TRIALS, costs, limits
from benchmarks.methods import AUTO_WITH, PEERS, PEERS_OF_CONTROLLERS, STOCK_AX
from benchmarks.problems.hartmann import SCENARIOS
from benchmarks.problems.kriging import MOHAMMADI, WERTH
from benchmarks.problems.mismatch import FAMILIES
from benchmarks.problems.noisy import FUNCTIONS
from benchmarks.runner import Run
from benchmarks.simulators import coverage, peltier
from benchmarks.simulators import summary as simulated
from benchmarks.simulators.cases import ANY
from benchmarks.simulators.methods import OURS, XOPT
from benchmarks.simulators.run import Traced
from benchmarks.studies import RACE_BUDGET, RULES, Study


@dataclass(frozen=True, kw_only=True)
class Suite:
    """Runs, and what to make of their tidy table.

    Attributes:
        timed: Whether the suite keeps its runs apart, so that none comes from another day.
        recorded: Whether the peers' figures come from the committed table, unless they are rerun.
            The summary then gets a row of figures for each run.
    """

    runs: Sequence[Run]
    summary: Callable[[pd.DataFrame], str]
    plot: Callable[[pd.DataFrame, Path], None] | None = report.plot
    timed: bool = False
    recorded: bool = False


def _grid(
    problems: Sequence[str],
    methods: Sequence[str],
    seeds: int,
    evaluations: int,
    kind: Callable[..., Run] = Run,
) -> list[Run]:
    return [kind(*cell, evaluations) for cell in product(problems, methods, range(seeds))]


def _league(methods: Sequence[str], problems: Iterable[str], seeds: int = 5) -> Suite:
    runs = [
        run
        for problem in problems
        for run in _grid([problem], methods, seeds, _STARTS[problem] + league.SUGGESTIONS)
    ]
    return Suite(runs=runs, summary=league.summary, plot=league.plot)


def _controllers(*, set_aside: bool) -> Suite:
    runs = []
    for name in cases.names("bracket", "ideal", "public", set_aside=set_aside):
        for method in ("auto", *PEERS_OF_CONTROLLERS):
            seeds, trials = _SHORTENED.get(method, (10, TRIALS))
            runs += _grid([name], [method], public.TASKS.get(name, seeds), trials, Tuning)
    return Suite(runs=runs, summary=costs, plot=None, recorded=True)


def _limits(*, set_aside: bool) -> Suite:
    names = cases.names("limit", set_aside=set_aside)
    runs = []
    for name, (method, seeds) in product(names, {"auto": 10, STOCK_AX: 3}.items()):
        runs += _grid([name], [method], seeds, LIMITED_TRIALS, Tuning)
    return Suite(runs=runs, summary=limits, plot=None, recorded=True)


def _of_rig(rig: str, models: Mapping[str, Sequence[str]]) -> list[Run]:
    """Return the runs of these methods with each model, and of those that need no model."""
    runs = []
    for model, methods in {**models, ANY: ["three-tables", STOCK_AX]}.items():
        seeds = 5 if rig == "servo" and model in ("missing", ANY) else 4
        for method in methods:
            is_long = "table" in methods and method in (OURS, "table")
            trials = simulated.MANY_TRIALS if is_long else simulated.TRIALS
            runs += _grid([f"{rig}-{model}"], [method], seeds, trials, Traced)
    return runs


# Seeds of a plant, and trials, for the peers that are too slow for more. The rank needs 10 trials.
_SHORTENED = {
    "xopt": (5, 10),
    "optima-first": (5, 10),
    "quantile": (5, 20),
    "mean-ranking": (5, 20),
}
# The problems on which peers are compared, with their numbers of shared starts.
_STARTS = {
    **{f"hartmann-{scenario}": 5 for scenario in SCENARIOS},
    **{"heliostat": 3, "pid": 3, "truss": 10, "aryl_halides": 3, "adaboost": 3},
    **dict.fromkeys(FAMILIES, 5),
}
_FOR_SLOW_PEERS = ("hartmann-all", "pid")  # one with a very good table, and one without
_OWN_COUNTS = [*map(measures.own_evaluations_to, (80, 90, 95))]
_LENZ = [name for name in METHODS if name[:3] in ("pik", "wmk", "sek")]
_LENZ_BEST = ["pik-wmei-m", "pik-mlei-m", "sek-pgei-m"]
_AT_19_AND_38 = [measures.accuracy_at(19), measures.accuracy_at(38)]
_THESIS_STOPS = (19, 38, 57, 75)
_OF_THE_MODEL = partial(Study, untested=True)
_OF_WERTH = [f"{name}-{kind}" for kind, name in product(("clean", "noisy"), WERTH)]
_CALIBRATION_SEEDS = {
    **dict.fromkeys(("branin-uneven", "branin-heavy-tailed", "alpine-small-sems"), 40),
    "traffic-recorded": 40,
    **dict.fromkeys(("hartmann-misled", "heliostat-noisy"), 20),  # which are slow
}
_IN_CONTEXT = ["sun-context", "motor-context"]
_PEERS_IN_CONTEXT = ["xopt-ei-tables", STOCK_AX, "xopt-ei", "xopt-ucb"]
_WITH_FEWER_TABLES = ["auto-tables-without-context", "auto-no-tables"]
_RUGGED = ["schwefel", "eggholder"]
_RIGS = ("servo", "cartpole", "motor", "heaters")
_FITTERS = [OURS, "least-squares"]
_WITH_EACH_MODEL = {
    "complete": _FITTERS,
    "missing": [*_FITTERS, XOPT, "simulator-50", "table-500"],
    "blind": [*_FITTERS, "table"],
}

SUITES = {
    "controllers": _controllers(set_aside=False),
    "set-aside": _controllers(set_aside=True),
    "limits": _limits(set_aside=False),
    "limits-set-aside": _limits(set_aside=True),
    "simulators": Suite(
        runs=[
            *_of_rig("servo", _WITH_EACH_MODEL),
            *_grid(["servo-missing"], ["simulator-500"], 5, simulated.TRIALS, Traced),
            *_of_rig("cartpole", {**_WITH_EACH_MODEL, "useless": _WITH_EACH_MODEL["blind"]}),
            *_of_rig("motor", _WITH_EACH_MODEL),
            *_of_rig("heaters", _WITH_EACH_MODEL),
        ],
        summary=simulated.studies,
        plot=None,
    ),
    "simulators-set-aside": Suite(
        runs=_of_rig("quadrotor", {"missing": [*_FITTERS, XOPT]}),
        summary=simulated.set_aside,
        plot=None,
    ),
    "commissioning": Suite(
        runs=[
            run
            for sources, seeds in {"sobol-tables": 10, "refined-tables": 5, "simulator": 10}.items()
            for run in _grid(["servo"], [sources], seeds, servo.TRIALS, servo.Commissioning)
        ],
        summary=servo.summary,
        plot=None,
    ),
    "unrelated-unit": Suite(
        runs=_grid(
            [*unrelated.OTHER],
            [unrelated.ALONE, unrelated.MISLED],
            10,
            unrelated.TRIALS,
            unrelated.Unrelated,
        ),
        summary=unrelated.summary,
        plot=None,
    ),
    "constants": Suite(
        runs=_grid(
            [f"{rig}-{model}" for rig, model in product(_RIGS, ("complete", "missing"))],
            ["fit"],
            10,
            coverage.RUNS,
            coverage.Coverage,
        ),
        summary=coverage.summary,
        plot=None,
    ),
    "peltier": Suite(
        runs=_grid([peltier.NAME], ["fit"], peltier.RUNS, 1, peltier.Ranking),
        summary=peltier.summary,
        plot=None,
    ),
    "context": Suite(
        runs=[
            *_grid(_IN_CONTEXT, ["auto", *_PEERS_IN_CONTEXT], 10, CONTEXT_TRIALS, Changing),
            *_grid(_IN_CONTEXT, _WITH_FEWER_TABLES, 5, CONTEXT_TRIALS, Changing),
            *_grid(_IN_CONTEXT, ["tables"], 1, CONTEXT_TRIALS, Changing),  # it learns nothing
        ],
        summary=changing.in_context,
        plot=None,
    ),
    "drift": Suite(
        runs=_grid(
            ["peak-drifting", "soiling-drifting"],
            ["drift", "auto", "xopt"],
            10,
            DRIFT_TRIALS,
            Changing,
        ),
        summary=changing.drifting,
        plot=None,
    ),
    "steady": Suite(
        runs=_grid(
            ["peak-steady", "soiling-steady"],
            ["drift", "auto", "replicating"],
            10,
            STEADY_TRIALS,
            Changing,
        ),
        summary=changing.steady,
        plot=None,
    ),
    "hartmann": Suite(
        runs=[
            *_grid([f"hartmann-{scenario}" for scenario in SCENARIOS], ["auto"], 20, 38),
            # It uses no table, so these runs stand for every scenario with the same starts.
            *_grid(["hartmann-useless"], [STOCK_AX], 20, 38),
        ],
        summary=partial(
            report.summary,
            measures=[
                *map(measures.evaluations_to, (90, 95, 99)),
                *_AT_19_AND_38,
                measures.IN_BASIN,
            ],
            baselines=[STOCK_AX],
            paired=_AT_19_AND_38,
        ),
    ),
    "heliostat": Suite(
        runs=[
            *_grid(["heliostat-6"], ["auto", STOCK_AX], 20, 30),
            *_grid(["heliostat-2"], ["auto", STOCK_AX], 20, 15),
        ],
        summary=partial(
            report.summary,
            measures=[
                *map(measures.evaluations_to, (50, 80, 90, 95, 99)),
                measures.own_evaluations_to(99),
            ],
            baselines=[STOCK_AX],
            paired=[measures.own_evaluations_to(99)],
        ),
    ),
    "peers": _league(["auto", *PEERS], _FOR_SLOW_PEERS),
    "transfer": _league(["auto", "rgpe", "optima-first", STOCK_AX], _STARTS, seeds=2),
    "baselines": _league(["auto", "plain", STOCK_AX, "optima-first", "mean-ranking"], _STARTS),
    "measured": Suite(
        runs=[
            *_grid(["aryl_halides"], ["auto", "plain", "mean-ranking"], 30, 15),
            *_grid(["adaboost"], ["auto", "plain", "mean-ranking"], 50, 15),
        ],
        summary=partial(
            report.summary,
            measures=[measures.regret_over(4, 15), measures.accuracy_at(15)],
            baselines=["plain", "mean-ranking"],
            paired=[measures.regret_over(4, 15)],
        ),
    ),
    "useless": Suite(
        runs=_grid(["hartmann-useless", "unrelated"], ["auto", "plain"], 40, 38),
        summary=partial(
            report.summary,
            measures=[*_OWN_COUNTS, *_AT_19_AND_38],
            baselines=["plain"],
            paired=_OWN_COUNTS,
        ),
    ),
    "speed": Suite(
        runs=_grid(["hartmann-all"], ["auto"], 5, 30, speed.Speed),
        summary=timing.summary,
        plot=None,
        timed=True,
    ),
    "ablation": Suite(runs=ablation.runs(seeds=5), summary=ablation.summary, plot=None),
    "rules": Suite(
        runs=_grid(["bump"], ["auto"], 3, 20, rules.Ruled),
        summary=timing.summary,
        plot=None,
        timed=True,
    ),
    "lenz": Suite(
        runs=_grid(["hartmann-all"], ["plain", *_LENZ], 10, 75),
        summary=partial(
            report.summary,
            measures=[
                *map(measures.evaluations_to, (50, 80, 90, 95)),
                *map(measures.accuracy_at, _THESIS_STOPS),
                *map(measures.closeness_at, _THESIS_STOPS),
            ],
            baselines=["plain"],
        ),
    ),
    "lenz-hard": Suite(
        runs=[
            *_grid(["hartmann-useless", "hartmann-trapped"], ["plain", *_LENZ_BEST], 10, 38),
            *_grid(["hartmann-deceptive"], _LENZ_BEST, 10, 38),
        ],
        summary=partial(
            report.summary,
            measures=[measures.evaluations_to(90), *_AT_19_AND_38, measures.IN_BASIN],
            baselines=["plain"],
            paired=_AT_19_AND_38,
        ),
    ),
    "calibration": Suite(
        runs=[
            run
            for problem, seeds in _CALIBRATION_SEEDS.items()
            for run in _grid([problem], ["confident"], seeds, 80, partial(Study, every=10))
        ],
        summary=study_report.calibration,
        plot=study_report.reliability_plot,
    ),
    "traffic": Suite(
        runs=_grid(["traffic"], traffic.METHODS, 10, 30, traffic.Routing),
        summary=traffic.summary,
        plot=None,
    ),
    "noise": Suite(
        runs=_grid(
            [f"{name}-5-{noise}" for name, noise in product(FUNCTIONS, (0.25, 0.5))],
            ["none", *RULES, "auto"],
            10,
            200,
            Study,
        ),
        summary=study_report.errors,
        plot=study_report.error_plot,
    ),
    "noise-20": Suite(
        runs=_grid(["sphere-20-0.25"], ["sko", "ocba"], 10, 200, Study),
        summary=study_report.errors,
        plot=study_report.error_plot,
    ),
    "identification": Suite(
        runs=_grid(
            ["heliostat-noisy"],
            [
                "identify-ocba-after-auto",
                "identify-auto",
                "identify-ocba",
                "identify-auto-after-ocba",
            ],
            20,
            RACE_BUDGET,
            Study,
        ),
        summary=study_report.identification,
        plot=study_report.error_plot,
    ),
    "boosting": Suite(
        runs=_grid(["boosting"], ["none", "ocba", "auto", "auto-no-tables"], 10, 30, Study),
        summary=study_report.errors,
        plot=study_report.error_plot,
    ),
    "kgcp": Suite(
        runs=[
            *_grid(["branin"], ["kgcp-ml", "ei-ml", "cb-ml", "kgcp-slice"], 20, 20, _OF_THE_MODEL),
            *_grid(_RUGGED, ["kgcp-ml", "ei-ml", "kgcp-slice"], 10, 100, _OF_THE_MODEL),
        ],
        summary=partial(study_report.by_problem, column="overall"),
        plot=study_report.error_plot,
    ),
    "kgcp-speed": Suite(
        runs=_grid(["hartmann-useless"], ["kgcp"], 3, 30, timing.Timing),
        summary=timing.summary,
        plot=None,
        timed=True,
    ),
    "truss": Suite(
        runs=_grid(["truss"], ["kgcp-ml", "kgcp-slice", "ei-ml", "none"], 10, 100, _OF_THE_MODEL),
        summary=partial(study_report.by_problem, column="truth"),
        plot=None,
    ),
    "bounds": Suite(
        runs=[
            *_grid(_OF_WERTH, werth.METHODS, 5, 50, werth.Ego),
            *_grid(_OF_WERTH, ["bounded", "map"], 5, 50, Study),
        ],
        summary=partial(study_report.by_problem, column="overall_luckiest"),
        plot=study_report.error_plot,
    ),
    "ensemble": Suite(
        runs=_grid(
            [f"{name}-moved" for name in MOHAMMADI],
            ["ensemble-x5", "ei-ml", "ei-ml-x5"],
            5,
            115,
            partial(Study, every=35),
        ),
        summary=partial(study_report.by_problem, column="overall_luckiest", trials=(35, 115)),
        plot=study_report.error_plot,
    ),
    "safety": Suite(
        runs=_grid(["heliostat-limited"], ["safe", STOCK_AX], 20, 40, safety.Limited),
        summary=safety.summary,
        plot=None,
    ),
    "formulas": Suite(
        runs=_grid(list(formulas.TARGETS), ["formula", "column"], 10, 20, formulas.Aiming),
        summary=formulas.summary,
        plot=None,
    ),
    "trade-offs": Suite(
        runs=[
            *_grid(["servo"], ["simulator", "tables"], 10, trade_offs.TRIALS, trade_offs.TradeOff),
            *_grid(["servo"], [STOCK_AX], 5, trade_offs.STOCK_TRIALS, trade_offs.TradeOff),
            *_grid(
                ["two-gains"], ["confident"], 20, trade_offs.CONFIDENT_TRIALS, trade_offs.TradeOff
            ),
        ],
        summary=trade_offs.summary,
        plot=None,
    ),
    "scale": Suite(
        runs=_grid(list(scale.SIZES), ["auto"], 1, 9, scale.Sized),
        summary=scale.summary,
        plot=None,
        timed=True,
    ),
    "parts": Suite(
        runs=_grid(["hartmann-all", "hartmann-useless"], ["auto", *AUTO_WITH], 6, 25),
        summary=partial(
            report.summary,
            measures=[measures.regret_over(6, 25), measures.accuracy_at(25)],
            baselines=["auto"],
            paired=[measures.regret_over(6, 25)],
        ),
    ),
}
