"""How each compared method is set up. Shared starts replace a method's own initial trials."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ax_priorbo import prior_strategy
from ax_priorbo.engine.methods import METHODS
from ax_priorbo.engine.options import Options
from benchmarks.peers import ax_peers, baybe_peer, openbox_peer, ranking, syne_tune_peers, xopt_peer
from benchmarks.peers.listed import NearestRow
from benchmarks.problems.problem import Problem
from benchmarks.tuner import AxTuner, EngineTuner, Tuner, new_client

STOCK_AX = "stock-ax"
AUTO_WITH = {
    "auto+kgcp": replace(METHODS["auto"], acquisition="kgcp"),
    "auto+bounded": replace(METHODS["auto"], fitting="bounded"),
    "auto+slice": replace(METHODS["auto"], fitting="slice"),
    "auto+ensemble": replace(METHODS["auto"], fitting="ensemble"),
}
PEERS: dict[str, Callable[[Problem, int], Tuner]] = {
    STOCK_AX: ax_peers.stock,
    "optima-first": ax_peers.optima_first,
    "mean-ranking": lambda problem, _: ranking.RankingWalk(problem),
    "ax-transfer": ax_peers.transfer,
    "baybe": baybe_peer.Baybe,
    "rgpe": openbox_peer.Rgpe,
}
PEERS_OF_CONTROLLERS: dict[str, Callable[[Problem, int], Tuner]] = {
    **{name: PEERS[name] for name in (STOCK_AX, "optima-first", "mean-ranking")},
    "xopt": xopt_peer.PriorMean,
    "quantile": syne_tune_peers.quantile,
    "zero-shot": syne_tune_peers.zero_shot,
}
SAFETY = 0.95


def tuner_for(method: str, problem: Problem, seed: int, *, through_ax: bool = False) -> Tuner:
    """Return a peer, or one of our methods, with its defaults.

    Ours drive the engine directly, which is quicker, unless they are to be timed `through_ax`.
    """
    if build := (PEERS | PEERS_OF_CONTROLLERS).get(method):
        peer = build(problem, seed)
        return peer if problem.candidates is None else NearestRow(peer, problem)
    simulations = [] if method == "plain" else problem.simulations()
    options: dict[str, Any] = {
        "method": AUTO_WITH.get(method, method),
        "initial_trials": len(problem.starts) or None,
    }
    if problem.limit is not None:
        options["safety"] = SAFETY
    if problem.candidates is not None:
        options["candidates"] = problem.candidates
    if not through_ax:
        return EngineTuner(problem, Options.checked(simulations, **options), seed)
    client = new_client(problem, seed)
    client.set_generation_strategy(prior_strategy(simulations, seed=seed, **options))
    return AxTuner(client, problem.metric)
