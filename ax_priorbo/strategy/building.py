"""The calls that give a client its strategy, and change it later."""

from collections.abc import Iterable
from dataclasses import replace

from ax import Client
from ax.generation_strategy.generation_strategy import GenerationStrategy

from ax_priorbo.simulations.simulation import Simulation
from ax_priorbo.strategy.checks import whole_number
from ax_priorbo.strategy.methods import Method, look_up
from ax_priorbo.strategy.node import PriorNode, node_of
from ax_priorbo.strategy.plan import Plan, Replication, RuleName
from ax_priorbo.strategy.settings import Settings


def prior_strategy(
    simulations: Iterable[Simulation] = (),
    *,
    method: str | Method = "auto",
    initial_trials: int | None = None,
    replication: RuleName | Replication | None = None,
    budget: int | None = None,
    confidence: float | None = None,
    tolerance: float | None = None,
    safety: float | None = None,
    seed: int | None = None,
) -> GenerationStrategy:
    """Return a strategy for `Client.set_generation_strategy` that learns from simulations.

    Args:
        simulations: Any number of tables, each with a name of its own.
        method: A name from docs/methods.md, or a `Method`.
        initial_trials: How many settings to take from the simulations' optima (without
            simulations, from a Sobol design) before real results steer. Attached ones count. The
            default is 1 for `auto` with simulations, and otherwise 5.
        replication: Which settings run again: a rule from docs/noise.md, or a `Replication`. The
            default is the method's own rule; failing that, `"auto"` if there is a `confidence`.
        budget: The most trials that the experiment may have, attached and failed ones included.
        confidence: The wanted probability that the recommended setting is within `tolerance` of
            the best tested one. The study ends with replicates until it is reached.
        tolerance: The difference in the objective that does not matter. The default is half the
            deviation of one run, or 1 % of the results' range if that is more.
        safety: The least probability of meeting every outcome constraint that a suggestion must
            have. docs/safety.md says what that promises.
        seed: Makes the suggestions repeatable. The default is the client's `random_seed`.
    """
    rule = look_up(method).replication if replication is None else replication
    plan = Plan.checked(rule, budget, confidence, tolerance, safety)
    settings = Settings.checked(simulations, method, initial_trials, plan)
    node = PriorNode(settings, None if seed is None else whole_number("seed", seed, least=0))
    return GenerationStrategy(nodes=[node])


def revise(
    client: Client,
    *,
    add_simulations: Iterable[Simulation] = (),
    budget: int | None = None,
    confidence: float | None = None,
    tolerance: float | None = None,
    safety: float | None = None,
) -> None:
    """Change these arguments of the client's `prior_strategy`, and keep the rest.

    A new `budget` sends a study that is identifying, or has ended, back to searching. A new
    `confidence` or `tolerance` alone lets it identify further. If the revised study could not go
    on, as with a faulty table, the client is left as it was.
    """
    node = node_of(client)
    old = node.settings.plan
    plan = Plan.checked(
        old.replication,
        old.budget if budget is None else budget,
        old.confidence if confidence is None else confidence,
        old.tolerance if tolerance is None else tolerance,
        old.safety if safety is None else safety,
    )
    before = node.settings
    node.adopt(replace(before.with_simulations(add_simulations), plan=plan))
    try:
        if client._experiment.optimization_config is not None:
            node.current_adapter()
    except BaseException:
        node.adopt(before)
        raise
    client.set_generation_strategy(client._generation_strategy)  # so that a database has it too
