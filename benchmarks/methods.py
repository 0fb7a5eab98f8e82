"""How each compared method is set up on a `Client`."""

from dataclasses import replace

from ax import Client

from ax_priorbo import prior_strategy
from ax_priorbo.strategy.methods import METHODS
from benchmarks.problems.problem import Problem

STOCK_AX = "stock-ax"
AUTO_WITH = {
    "auto+kgcp": replace(METHODS["auto"], acquisition="kgcp"),
    "auto+bounded": replace(METHODS["auto"], fitting="bounded"),
    "auto+slice": replace(METHODS["auto"], fitting="slice"),
    "auto+ensemble": replace(METHODS["auto"], fitting="ensemble"),
}


def configure(client: Client, method: str, problem: Problem, seed: int) -> None:
    """Give the client a method with its defaults. Shared starts replace its own initial trials."""
    initial_trials = len(problem.starts) or None
    if method == STOCK_AX:
        client.configure_generation_strategy(
            initialization_budget=initial_trials,
            initialization_random_seed=seed,
            # Otherwise Ax spends a Sobol trial on top of the shared starts.
            initialize_with_center=not problem.starts,
        )
        return
    simulations = [] if method == "plain" else problem.simulations()
    client.set_generation_strategy(
        prior_strategy(
            simulations,
            method=AUTO_WITH.get(method, method),
            initial_trials=initial_trials,
            seed=seed,
        )
    )
