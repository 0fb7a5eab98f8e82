"""Bayesian optimisation in Ax that learns from several imperfect simulations."""

from ax_priorbo.simulations.simulation import Simulation
from ax_priorbo.strategy.building import prior_strategy, revise
from ax_priorbo.strategy.methods import Method
from ax_priorbo.strategy.plan import Replication
from ax_priorbo.strategy.results import Recommendation, recommend, trust
from ax_priorbo.strategy.runner import ExecutorRunner
from ax_priorbo.strategy.storage import load, save
from ax_priorbo.strategy.sweep import sweep

__all__ = [
    "ExecutorRunner",
    "Method",
    "Recommendation",
    "Replication",
    "Simulation",
    "load",
    "prior_strategy",
    "recommend",
    "revise",
    "save",
    "sweep",
    "trust",
]
