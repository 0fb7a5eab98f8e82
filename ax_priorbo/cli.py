"""The `ax-priorbo` command's arguments. Each subcommand's module is imported only to run it."""

import argparse
import atexit
import gc
import io
import logging
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from ax_priorbo.commands.remedies import reworded
from ax_priorbo.launch import VERSION

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_INIT = "write a study file and an empty results sheet for these tables or FMUs"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See --help.\n")


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be {least} or more, but is {text}")
        return int(text)

    return whole_number


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ax-priorbo", description="Tune a controller with the help of imperfect simulations."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> Callable[..., object]:
        return commands.add_parser(name, help=purpose, description=purpose).add_argument

    add = command("demo", "tune a solar tower's aim-point controller from 13 simulation tables")
    add("--parameters", type=int, choices=(2, 6), default=6, help="of the controller (default: 6)")
    add("--trials", type=_at_least(1), default=15, help="runs of the plant (default: 15)")
    add("--seed", type=_at_least(0), default=0, help="for the tables and the search (default: 0)")
    add("--report", type=Path, metavar="FILE", help="also write an HTML report")

    _add_init(commands.add_parser("init", help=_INIT, description=_INIT))

    add = command("suggest", "print the next settings to run, as CSV")
    add("study", type=Path, help="the study's TOML file")
    add("--count", type=_at_least(1), default=1, help="how many settings (default: 1)")
    add(
        "--at",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a context, or a value to keep",
    )
    add("--append", action="store_true", help="also add them to the results sheet")

    add = command("report", "write a study's HTML report")
    add("study", type=Path, help="the study's TOML file")
    add("--output", type=Path, metavar="FILE", help="default: the study's name with .html")

    add = command("inspect", "show an FMU, a recording, or a table and how well it is emulated")
    add("file", type=Path, help="an FMU, a recording, or a table as text, a workbook, JSON or .mat")
    add("--metric", help="the column to emulate (default: the last one with numbers)")
    add("--parameters", nargs="+", metavar="COLUMN", help="default: the columns before the metric")
    add("--time", metavar="COLUMN", help="a recording's time, if it is not found")
    add("--rate", type=float, help="a recording's samples in a second, if it has no time")
    add("--step-metrics", nargs=2, metavar=("SIGNAL", "REFERENCE"), help="measure its step")
    _add_reading_options(add)
    return parser


def _add_init(parser: argparse.ArgumentParser) -> None:
    add, aim = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("tables", type=Path, nargs="+", metavar="FILE", help="a simulation's table, or an FMU")
    aim("--maximise", "--maximize", metavar="COLUMN", help="the objective (default: a guess)")
    aim("--minimise", "--minimize", metavar="COLUMN", help="likewise, if lower is better")
    ranges: dict[str, Any] = {"nargs": "+", "metavar": "NAME=LOW:HIGH"}
    add("--parameters", **ranges, help="or names alone (default: the columns before the results)")
    add("--constants", **ranges, help="the FMU's uncertain parameters, to be fitted")
    add("--step-metrics", nargs=2, metavar=("SIGNAL", "REFERENCE"), help="the step to measure")
    add("--limit", action="append", dest="limits", metavar="LIMIT", help='as in "overshoot <= 5"')
    add("--baseline", nargs="+", metavar="NAME=VALUE", help="the setting that works today")
    add(
        "--output",
        type=Path,
        default=Path("study.toml"),
        metavar="FILE",
        help="default: study.toml",
    )
    _add_reading_options(add)


def _add_reading_options(add: Callable[..., object]) -> None:
    add("--sheet", help="for a workbook with several")
    add("--encoding", help="of a text file, such as cp1252")
    add("--decimal", choices=(".", ","), metavar="SIGN", help="the decimal sign, . or ,")


def _is_users(error: Exception) -> bool:
    """Whether the error is about the input. Ax is not imported just to find that out."""
    ax_errors = sys.modules.get("ax.exceptions.core")
    return isinstance(error, (OSError, ValueError, *([ax_errors.AxError] if ax_errors else [])))


def _own_the_process() -> None:
    """Make the changes that a library must not."""
    # Python would search all that Ax imports for cycles many times over, and again on exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that `arguments`, or else the command line, names; return its exit status."""
    options = vars(_parser().parse_args(arguments))
    command, said = options.pop("command"), set()

    def say(kind: str, message: object) -> None:
        line = reworded(" ".join(str(message).split()), command)
        if (kind, line) not in said:  # a file may be read more than once
            said.add((kind, line))
            print(f"ax-priorbo: {kind}: {line}", file=sys.stderr)

    if arguments is None:
        _own_the_process()
    level = logging.root.manager.disable
    logging.disable(logging.INFO)  # Ax reports each trial that is replayed
    try:
        with warnings.catch_warnings():
            # Libraries announce their changes to each other, which is nothing for the user to mend.
            warnings.filterwarnings("ignore", category=FutureWarning)
            warnings.filterwarnings("always", module="ax_priorbo")
            warnings.showwarning = lambda message, *_: say("warning", message)
            return int(import_module(f"ax_priorbo.commands.{command}").run(**options))
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if not _is_users(error):
            raise
        if isinstance(error, OSError) and error.filename:
            say("error", f"{error.filename}: {error.strerror}. Check the path.")
        else:
            say("error", error)
        return 1
    finally:
        logging.disable(level)
