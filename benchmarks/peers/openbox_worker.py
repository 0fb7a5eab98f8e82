"""Runs in OpenBox's environment, and talks in lines of JSON.

The first line is the problem. After it, `null` asks for a setting, and a pair gives a result.
"""

import json
import sys
import tempfile
import warnings
from typing import Any

from openbox import Advisor, History, Observation, logger
from openbox import space as kinds


def _variable(spec: dict[str, Any]) -> Any:
    if "bounds" in spec:
        return kinds.Real(spec["name"], *spec["bounds"])
    return (kinds.Ordinal if spec["ordered"] else kinds.Categorical)(spec["name"], spec["values"])


def serve(folder: str) -> None:
    """Answer until the input ends. OpenBox picks RGPE itself when it is given histories."""
    answers, sys.stdout = sys.stdout, sys.stderr
    problem, space = json.loads(sys.stdin.readline()), kinds.Space()
    space.add_variables([*map(_variable, problem["space"])])

    def observation(setting: dict[str, Any], value: float) -> Any:
        return Observation(kinds.Configuration(space, setting), [value])

    histories = [History(f"table {i}", config_space=space) for i in range(len(problem["tables"]))]
    for history, rows in zip(histories, problem["tables"], strict=True):
        history.update_observations([observation(*row) for row in rows])
    advisor = Advisor(
        space,
        initial_trials=len(problem["starts"]),
        initial_configurations=[kinds.Configuration(space, start) for start in problem["starts"]],
        transfer_learning_history=histories,
        warm_start_num=len(problem["starts"]),
        output_dir=folder,
        random_state=problem["seed"],
        logger_kwargs={"level": "ERROR"},
    )
    for message in map(json.loads, sys.stdin):
        if message is None:
            setting = advisor.get_suggestion().get_dictionary()
            print(json.dumps(setting), file=answers, flush=True)
        else:
            advisor.update_observation(observation(*message))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logger.init(level="ERROR")
    with tempfile.TemporaryDirectory() as logs:
        serve(logs)
