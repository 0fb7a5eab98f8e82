"""How each compared method is set up, with its defaults."""

from collections.abc import Callable, Sequence
from functools import partial

from ax_priorbo import Simulation, Simulator
from ax_priorbo.engine.options import Options
from benchmarks.methods import STOCK_AX
from benchmarks.peers import ax_peers
from benchmarks.simulators import tables
from benchmarks.simulators.cases import Case
from benchmarks.simulators.least_squares import LeastSquares
from benchmarks.simulators.xopt_peer import TrainedMean
from benchmarks.tuner import EngineTuner, TracedEngineTuner, Tuner

OURS, XOPT = "simulator", "xopt-simulator"


def _simulator(case: Case, seed: int, calls: int | None = None) -> Tuner:
    simulator = Simulator(
        case.model.function, constants=case.model.constants, name="model", calls=calls
    )
    return TracedEngineTuner(case.problem, Options.checked([simulator]), seed)


def _with_tables(case: Case, seed: int, simulations: Sequence[Simulation]) -> Tuner:
    return EngineTuner(case.problem, Options.checked(simulations), seed)


def _table(case: Case, seed: int, rows: int | None = None) -> Tuner:
    return _with_tables(case, seed, [tables.swept(case, rows or case.rig.rows, seed)])


TUNERS: dict[str, Callable[[Case, int], Tuner]] = {
    OURS: _simulator,
    "simulator-50": partial(_simulator, calls=50),
    "simulator-500": partial(_simulator, calls=500),
    "table": _table,
    "table-500": partial(_table, rows=500),
    "three-tables": lambda case, seed: _with_tables(case, seed, tables.three(case, seed)),
    "least-squares": LeastSquares,
    XOPT: TrainedMean,
    STOCK_AX: lambda case, seed: ax_peers.stock(case.problem, seed),
}
