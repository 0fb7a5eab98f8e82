"""Show what an FMU says of itself."""

from pathlib import Path

import pandas as pd

from ax_priorbo.fmu.description import Description, Variable, describe


def described(path: Path) -> Description:
    """Return its description. That FMPy is missing is the user's to mend, too."""
    try:
        return describe(path)
    except ImportError as error:
        raise ValueError(str(error)) from error


def print_fmu(path: Path) -> None:
    """Print its kind, its default run, and the variables that a study can set or read."""
    fmu = described(path)
    run = "has no stop time" if fmu.stop_time is None else f"stops at {fmu.stop_time:g} s"
    step = f", in steps of {fmu.step_size:g} s" if fmu.step_size else ""
    print(f"{path}: FMI {fmu.version}, {fmu.interface}; a run {run}{step}")
    if not fmu.runs_here:
        print(
            f"It cannot run here: it has binaries for {', '.join(fmu.platforms) or 'no platform'}."
        )
    shown = [*fmu.parameters, *fmu.inputs, *fmu.outputs]
    table = pd.DataFrame([*map(_row, shown)], [variable.name for variable in shown])
    print(f"\n{table.loc[:, (table != '').any()].to_string()}")
    if others := len(fmu.variables) - len(shown):
        print(f"\nOther variables: {others:,}. `names` in the study file can record them.")


def _row(variable: Variable) -> dict[str, str]:
    stated = {key: getattr(variable, key) for key in ("start", "min", "max", "unit")}
    cells = {key: "" if v is None else str(v).removesuffix(".0") for key, v in stated.items()}
    return {
        "is": variable.causality,
        "type": variable.kind,
        **cells,
        "values": ", ".join(variable.items),
    }
