"""Bayesian optimisation in Ax that learns from several imperfect simulations."""

from ax_priorbo.launch import is_command

# These imports take seconds, and cannot be lazy: they register the plugin with Ax's storage. The
# command imports what it needs once it has read its arguments, so that --help answers at once.
if not is_command():
    from ax_priorbo.analysis.report import write_report
    from ax_priorbo.engine.recommendation import Front, Recommendation
    from ax_priorbo.reading.traces import read_trace
    from ax_priorbo.runners.runner import ExecutorRunner
    from ax_priorbo.runners.sweep import sweep
    from ax_priorbo.sources.simulator.simulator import Simulator
    from ax_priorbo.sources.step_response import step_metrics
    from ax_priorbo.sources.table.simulation import Simulation
    from ax_priorbo.storage.earlier import EarlierStudy
    from ax_priorbo.storage.study import load, save
    from ax_priorbo.strategy.building import Method, Replication, prior_strategy, revise
    from ax_priorbo.strategy.results import fitted_constants, recommend, trust
    from ax_priorbo.strategy.simulation_prior import SimulationPrior
    from ax_priorbo.strategy.traces import attach_trace

__all__ = [
    "EarlierStudy",
    "ExecutorRunner",
    "Front",
    "Method",
    "Recommendation",
    "Replication",
    "Simulation",
    "SimulationPrior",
    "Simulator",
    "attach_trace",
    "fitted_constants",
    "load",
    "prior_strategy",
    "read_trace",
    "recommend",
    "revise",
    "save",
    "step_metrics",
    "sweep",
    "trust",
    "write_report",
]
