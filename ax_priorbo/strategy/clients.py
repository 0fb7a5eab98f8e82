"""Find the study behind either of Ax's two clients."""

from typing import TYPE_CHECKING, TypeAlias

from ax import Client
from ax.exceptions.core import UserInputError

from ax_priorbo.strategy.node import PriorNode, node_in

if TYPE_CHECKING:
    from ax.service.ax_client import AxClient

AnyClient: TypeAlias = "Client | AxClient"


def as_client(client: AnyClient) -> Client:
    """Return a `Client` on the very experiment and strategy that the given client has."""
    if isinstance(client, Client):
        return client
    if not hasattr(type(client), "generation_strategy"):
        raise UserInputError(f"Expected Ax's Client or AxClient, not {type(client).__name__}.")
    if client._experiment is None:
        raise UserInputError("This AxClient has no experiment. Call create_experiment first.")
    modern = Client()
    modern.set_experiment(client.experiment)
    modern.set_generation_strategy(client.generation_strategy)
    return modern


def node_of(client: AnyClient) -> PriorNode:
    """Return the client's node, or say that its strategy is not ours."""
    return node_in(as_client(client)._maybe_generation_strategy)
