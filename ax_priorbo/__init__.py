"""Bayesian optimisation in Ax that learns from several imperfect simulations."""

from ax_priorbo.simulations.simulation import Simulation
from ax_priorbo.strategy.methods import Method
from ax_priorbo.strategy.node import prior_strategy
from ax_priorbo.strategy.results import Recommendation, recommend, trust
from ax_priorbo.strategy.storage import load, save

__all__ = [
    "Method",
    "Recommendation",
    "Simulation",
    "load",
    "prior_strategy",
    "recommend",
    "save",
    "trust",
]
