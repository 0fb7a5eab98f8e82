"""The calls that give a client its strategy, and change it later."""

import warnings
from collections.abc import Iterable, Mapping

import pandas as pd
from ax.exceptions.core import AxWarning, UserInputError
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.storage import botorch_modular_registry as registry

from ax_priorbo.engine import methods, replication
from ax_priorbo.engine.checks import whole_number
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.replication import RuleName
from ax_priorbo.sources.simulator.simulator import Simulator
from ax_priorbo.sources.table.simulation import Simulation
from ax_priorbo.strategy.clients import AnyClient, node_of
from ax_priorbo.strategy.errors import ax_errors
from ax_priorbo.strategy.node import PriorNode

CLASS_REGISTRIES: dict[str, tuple[Mapping[str, type], str]] = {
    "model": (registry.REVERSE_MODEL_REGISTRY, "register_model"),
    "acquisition": (
        registry.REVERSE_ACQUISITION_FUNCTION_REGISTRY,
        "register_acquisition_function",
    ),
}
"""By field of `Method`, Ax's classes by name, and its function that adds one."""


# The public forms of the engine's two classes differ only in raising Ax's errors.
class Method(methods.Method):  # noqa: D101
    __doc__ = methods.Method.__doc__
    __post_init__ = ax_errors()(methods.Method.__post_init__)


class Replication(replication.Replication):  # noqa: D101
    __doc__ = replication.Replication.__doc__
    __post_init__ = ax_errors()(replication.Replication.__post_init__)


def check_can_be_saved(method: methods.Method) -> None:
    """Refuse a class that its name would not lead back to."""
    for field, (classes, register) in CLASS_REGISTRIES.items():
        kind = getattr(method, field)
        if isinstance(kind, type) and classes.get(name := kind.__name__) is not kind:
            why = "have another class of that name" if name in classes else "lack it"
            raise UserInputError(
                f"A study with {name} cannot be saved, since Ax's registries {why}. Call "
                f"{register}({name}) from {registry.__name__}, here and before loading."
            )


def prior_strategy(
    simulations: Iterable[Simulation | Simulator] = (),
    *,
    method: str | methods.Method = "auto",
    initial_trials: int | None = None,
    replication: RuleName | Replication | None = None,
    budget: int | None = None,
    confidence: float | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    safety: float | None = None,
    seed: int | None = None,
    candidates: pd.DataFrame | None = None,
    context: Iterable[str] = (),
    drift: bool = False,
    max_step: Mapping[str, float] | None = None,
    parameter_constraints: Iterable[str] = (),
    formulas: Mapping[str, str] | None = None,
) -> GenerationStrategy:
    """Return a strategy for `Client.set_generation_strategy` that learns from simulations.

    Args:
        simulations: Tables, simulators and earlier studies, each with a name of its own.
        method: A name from docs/methods.md, or a `Method`.
        initial_trials: How many settings to take from the simulations' optima (without
            simulations, from a Sobol design) before real results steer. Attached ones count. The
            default is 1 for `auto` with simulations, and otherwise 5.
        replication: Which settings run again: a rule from docs/noise.md, or a `Replication`. The
            default is the method's own rule; failing that, `"auto"` if there is a `confidence`.
        budget: The most trials that the experiment may have, attached and failed ones included.
        confidence: The wanted probability that the recommended setting is within `tolerance` of
            the best tested one or, with several objectives, that the `Front` is right. The study
            ends with replicates until it is reached.
        tolerance: The difference in the objective that does not matter. The default is half the
            deviation of one run, or 1 % of the results' range if that is more. Several objectives
            each have their own, by name: `{"error": 0.1, "effort": 2}`.
        safety: The least probability of meeting every outcome constraint that a suggestion must
            have. docs/safety.md says what that promises.
        seed: Makes the suggestions repeatable. The default is the client's `random_seed`.
        candidates: The only settings that may be suggested, up to 100,000, with a column for each
            parameter.
        context: The parameters that are measured, not chosen, such as the sun's position. Give
            their values for each trial in `fixed_parameters`, and to `recommend` in `at`.
        drift: Whether the plant may change over the trials, in level and in optimum. Suggestions
            and `recommend` are then for now.
        max_step: By parameter, the most that it may change from one trial to the next, in its own
            units.
        parameter_constraints: Rules that every suggestion meets, such as `"kp * ki <= 2"` or
            `"a + b + c == 100"`. They are read as arithmetic, and never run as code.
        formulas: Metrics that follow from others, for the objective or a limit, such as
            `{"miss": "abs(width - 3)"}`. Trials and simulations then need only their inputs.

    Examples:
        >>> client.set_generation_strategy(prior_strategy([simulator], budget=20, seed=0))
        >>> trials = client.get_next_trials(max_trials=1)
    """
    arguments = dict(locals())  # first, so that it has all the arguments and nothing else
    del arguments["seed"]
    with ax_errors():
        options = Options.checked(**arguments)
        seed = None if seed is None else whole_number("seed", seed, least=0)
    if options.simulations and not options.method.uses_simulations:
        is_own = isinstance(options.method.model, type)
        or_else = ", or give the model's constructor an argument `prior`" if is_own else ""
        warnings.warn(
            f"Method {method!r} does not use simulations, so {list(options.simulations)} will have "
            f"no effect. Use method='auto' to learn from them{or_else}.",
            AxWarning,
            stacklevel=2,
        )
    try:
        check_can_be_saved(options.method)
    except UserInputError as error:  # it can still run
        warnings.warn(str(error), AxWarning, stacklevel=2)
    return GenerationStrategy(nodes=[PriorNode(options, seed)])


def revise(
    client: AnyClient,
    *,
    add_simulations: Iterable[Simulation | Simulator] = (),
    budget: int | None = None,
    confidence: float | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    safety: float | None = None,
    context: Iterable[str] | None = None,
    drift: bool | None = None,
    max_step: Mapping[str, float] | None = None,
    parameter_constraints: Iterable[str] | None = None,
    formulas: Mapping[str, str] | None = None,
) -> None:
    """Change these arguments of the client's `prior_strategy`, and keep the rest.

    A new `budget` sends a study that is identifying, or has ended, back to searching. A new
    `confidence` or `tolerance` alone lets it identify further. If the revised study could not go
    on, as with a faulty table, the client is left as it was.

    A `Simulator` in `add_simulations` also gives a loaded study back the one of its name.

    `context`, `max_step`, `parameter_constraints`, `formulas` and a `tolerance` by name replace the
    earlier ones; an empty one removes them.

    Examples:
        >>> revise(client, budget=40, confidence=0.9)
    """
    arguments = dict(locals())
    node = node_of(arguments.pop("client"))
    before = node.options
    try:
        with ax_errors():
            node.options = before.revised(**arguments)
            if node.experiment.optimization_config is not None:
                node.study().check_tables()
    except BaseException:
        node.options = before
        raise
    client._save_generation_strategy_to_db_if_possible(node.generation_strategy)
