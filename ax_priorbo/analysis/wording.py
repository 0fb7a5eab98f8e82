"""Say in plain words what a study has found."""

import math

from ax import Client
from ax.api.types import TParameterization

from ax_priorbo.engine.recommendation import Recommendation
from ax_priorbo.strategy.clients import node_of
from ax_priorbo.strategy.search_space import space_of


def spelt(value: object) -> str:
    """Return a parameter's or a metric's value as a person would copy it."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def percent(probability: float) -> str:
    """Return a probability, rounded down and never as a certainty."""
    return "over 99 %" if probability > 0.99 else f"{math.floor(100 * probability)} %"


def setting_in_words(parameters: TParameterization, client: Client) -> str:
    """Return the setting on one line."""
    tidy = space_of(client._experiment.search_space).tidy(parameters)
    return ", ".join(f"{name} = {spelt(value)}" for name, value in tidy.items())


def in_words(best: Recommendation, client: Client) -> list[str]:
    """Return what to expect of the recommended setting, and how sure that is."""
    config, (low, high) = node_of(client).study().record.config, best.interval
    # Further digits would lie well within the interval.
    digits = 1 + math.ceil(
        math.log10(max(abs(best.mean), high - low, 1e-300) / max(high - low, 1e-300))
    )
    mean, lower, upper = (f"{value:.{min(max(digits, 3), 8)}g}" for value in (best.mean, low, high))
    limits = "it meets the constraints, and that " * bool(config.limits)
    sentences = [
        f"Expect {config.objective.name} to average {mean} there (95 % interval: {lower} to "
        f"{upper}). The setting has been run {'once' if best.runs == 1 else f'{best.runs} times'}.",
        f"The chance is {percent(best.confidence)} that {limits}no other tested "
        f"setting is better by more than {best.tolerance:.2g}. Settings that were never tried may "
        "be better still.",
    ]
    if best.runs == 1:
        sentences.append("If the plant is noisy, run it again before you rely on it.")
    return sentences
