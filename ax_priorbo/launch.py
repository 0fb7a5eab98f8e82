"""Tell the package's own command from a program that imports the package."""

import sys
from pathlib import Path


def is_command() -> bool:
    """Whether this process was started as `ax-priorbo` or as `python -m ax_priorbo`."""
    first = sys.argv[0] if sys.argv else ""
    if first == "-m":  # as it is while Python imports the package of the module to run
        return sys.orig_argv[-len(sys.argv)] == "ax_priorbo"
    return Path(first).name in ("ax-priorbo", "ax-priorbo.exe")
