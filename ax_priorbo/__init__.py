"""Bayesian optimisation in Ax that learns from several imperfect simulations."""

from ax_priorbo.launch import is_command

# These imports take seconds, and cannot be lazy: they register the plugin with Ax's storage. The
# command imports what it needs once it has read its arguments, so that --help answers at once.
if not is_command():
    from ax_priorbo.analysis.report import write_report
    from ax_priorbo.engine.recommendation import Recommendation
    from ax_priorbo.runners.runner import ExecutorRunner
    from ax_priorbo.runners.sweep import sweep
    from ax_priorbo.simulations.simulation import Simulation
    from ax_priorbo.storage.study import load, save
    from ax_priorbo.strategy.building import Method, Replication, prior_strategy, revise
    from ax_priorbo.strategy.results import recommend, trust
    from ax_priorbo.strategy.simulation_prior import SimulationPrior

__all__ = [
    "ExecutorRunner",
    "Method",
    "Recommendation",
    "Replication",
    "Simulation",
    "SimulationPrior",
    "load",
    "prior_strategy",
    "recommend",
    "revise",
    "save",
    "sweep",
    "trust",
    "write_report",
]
