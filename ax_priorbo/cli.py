"""The `ax-priorbo` command's arguments. Each subcommand's module is imported only to run it."""

import argparse
import logging
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import NoReturn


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
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> Callable[..., object]:
        return commands.add_parser(name, help=purpose, description=purpose).add_argument

    add = command("demo", "tune a solar tower's aim-point controller from 13 simulation tables")
    add("--parameters", type=int, choices=(2, 6), default=6, help="of the controller (default: 6)")
    add("--trials", type=_at_least(1), default=15, help="runs of the plant (default: 15)")
    add("--seed", type=_at_least(0), default=0, help="for the tables and the search (default: 0)")
    add("--report", type=Path, metavar="FILE", help="also write an HTML report")

    add = command("suggest", "print the next settings to run, as CSV")
    add("study", type=Path, help="the study's TOML file")
    add("--count", type=_at_least(1), default=1, help="how many settings (default: 1)")

    add = command("report", "write a study's HTML report")
    add("study", type=Path, help="the study's TOML file")
    add("--output", type=Path, metavar="FILE", help="default: the study's name with .html")

    add = command("inspect", "show how a table is read, and how well it is emulated")
    add("file", type=Path, help="CSV, TSV, Excel or Parquet")
    add("--metric", help="the column to emulate (default: the last one with numbers)")
    add("--parameters", nargs="+", metavar="COLUMN", help="default: the columns before the metric")
    add("--sheet", help="for a workbook with several")
    add("--encoding", help="of a text file, such as cp1252")
    add("--decimal", choices=(".", ","), metavar="SIGN", help="the decimal sign, . or ,")
    return parser


def _say(kind: str, message: object) -> None:
    print(f"ax-priorbo: {kind}:", *str(message).split(), file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that `arguments`, or else the command line, names; return its exit status."""
    options = vars(_parser().parse_args(arguments))
    level = logging.root.manager.disable
    logging.disable(logging.INFO)  # Ax reports each trial that is replayed
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("once", module="ax_priorbo")
            warnings.showwarning = lambda message, *_: _say("warning", message)
            return int(
                import_module(f"ax_priorbo.commands.{options.pop('command')}").run(**options)
            )
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        from ax.exceptions.core import AxError

        if not isinstance(error, AxError | OSError | ValueError):
            raise
        is_file = isinstance(error, OSError) and error.filename
        _say("error", f"{error.filename}: {error.strerror}. Check the path." if is_file else error)  # type: ignore[union-attr]
        return 1
    finally:
        logging.disable(level)
