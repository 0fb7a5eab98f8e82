"""Say why there is no setting to suggest, and what the user can do about it."""

from torch import Tensor

from ax_priorbo.engine.candidates.domain import Domain
from ax_priorbo.engine.errors import EngineError, ResultsNeededError, SpaceExhaustedError
from ax_priorbo.engine.surrogates.surrogates import Surrogates


def nothing_left(
    domain: Domain, surrogates: Surrogates, pending: Tensor, safety: float | None
) -> EngineError:
    """Return the error for a domain that has no new point, beside `p x d` pending ones."""
    space = surrogates.cube.space
    domain.check_not_empty()
    if safety is None and space.catalogue is not None:
        return SpaceExhaustedError(
            "No untried row of `candidates` is left. Call `recommend`, or list more."
        )
    if safety is None:
        return SpaceExhaustedError(
            "No untried setting is left that meets the search space's constraints. Call "
            "`recommend`, or widen the space."
        )
    said = f"No new setting meets every outcome constraint with probability {safety:.4g}"
    if len(pending):
        return ResultsNeededError(f"{said} yet. Complete the trials that are running.")
    names = [limit.quantity.name for limit in surrogates.feasibility.unmeasured]
    if context := space.context:
        return SpaceExhaustedError(
            f"{said} at this value of {list(context)}. Wait for conditions nearer to the "
            "tested ones, or attach and complete a trial that you know to be safe in these."
        )
    if not names and len(domain.permitted(surrogates.tested)):
        return SpaceExhaustedError(f"{said}. Call `recommend`, or lower `safety` with `revise`.")
    if names:
        said += f": {names} has no result, and no simulations that agree on a safe setting"
    else:
        said += ", since no result so far is far enough inside them"
    return SpaceExhaustedError(
        f"{said}. Attach a trial that you know to be well within the limits, and complete it "
        "with all its metrics."
    )


def nothing_within_reach(safety: float | None) -> EngineError:
    """Return the error for a latest trial from which no step is allowed."""
    safe = "" if safety is None else f" and is safe with probability {safety:.4g}"
    return SpaceExhaustedError(
        f"No setting within max_step of the latest trial meets the parameter constraints{safe}. "
        "Attach the setting that the plant is to go on from, or raise max_step with `revise`."
    )
