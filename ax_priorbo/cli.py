"""The `ax-priorbo` command."""

import argparse
from collections.abc import Callable, Sequence

from ax_priorbo.demo import run_demo


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be {least} or more, but is {text}")
        return int(text)

    return whole_number


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command that `arguments`, or else the command line, names."""
    parser = argparse.ArgumentParser(
        prog="ax-priorbo", description="Tune a controller with the help of imperfect simulations."
    )
    demo = parser.add_subparsers(dest="command", required=True).add_parser(
        "demo",
        help="tune a solar tower's aim-point controller from 13 simulation tables",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    demo.add_argument(
        "--parameters", type=int, choices=(2, 6), default=6, help="size of the controller"
    )
    demo.add_argument("--trials", type=_at_least(1), default=15, help="runs of the plant")
    demo.add_argument("--seed", type=_at_least(0), default=0, help="for the tables and the search")
    options = parser.parse_args(arguments)
    run_demo(parameters=options.parameters, trials=options.trials, seed=options.seed)
