"""What is known before the slow imports: the version, and whether this is the command."""

import sys
from pathlib import Path

VERSION = "0.2.0"  # the build reads this without importing anything, so it must stay a literal


def is_command() -> bool:
    """Whether this process was started as `ax-priorbo` or as `python -m ax_priorbo`."""
    first = sys.argv[0] if sys.argv else ""
    if first == "-m":  # as it is while Python imports the package of the module to run
        return sys.orig_argv[-len(sys.argv)] == "ax_priorbo"
    return Path(first).name in ("ax-priorbo", "ax-priorbo.exe")
