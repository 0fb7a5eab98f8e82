"""Reword the library's messages, whose remedies are for Python, for the command line."""

import re
from collections.abc import Callable

_Rules = list[tuple[str, str | Callable[[re.Match[str]], str]]]

_FILE_OPTION = r"\b(encoding|decimal|sheet|name)=(?:'([^']*)'|\.\.\.|(?=;))"
_TAKE_OPTIONS = ("init", "inspect")


def _in_toml(match: re.Match[str]) -> str:
    pairs = re.findall(r"""(['"])(.*?)\1: (['"])(.*?)\3""", match[1])
    columns = ", ".join(f'"{old}" = "{new}"' for _, old, _, new in pairs)
    return f'in the study file, write {{ file = "...", columns = {{ {columns} }} }}'


_FOR_SIMULATORS: _Rules = [
    (r"names=\{'([^']*)': None\}", r'names = { "\1" = "" }'),
    (
        r"names=\{'([^']*)': (?:'([^']*)'|\.\.\.)\}",
        lambda m: f'names = {{ "{m[1]}" = "{m[2] or "..."}" }}',
    ),
    (r"\{'time': (\[.*?\]), 'reference': (\[.*?\])\}", r"{ time = \1, reference = \2 }"),
    (r"\b(step_size|workers)=(?=\d)", r"\1 = "),
    (r"pass it in EarlierStudy\(.*?\)", "list it under simulations, by that name"),
]
_FOR_STUDY_FILE: _Rules = [
    *_FOR_SIMULATORS,
    (r"Simulation\.from_file\(path, columns=\{(.*?)\}\)", _in_toml),
    (r"decimal=',' or '\.'", '{ file = "...", decimal = "," } or "." in the study file'),
    (_FILE_OPTION, lambda m: f'{{ file = "...", {m[1]} = "{m[2] or "..."}" }} in the study file'),
    (r"\b(method|replication)='([^']*)'", r'\1 = "\2"'),
    (r"\btolerance=0", "tolerance = 0"),
    (r"\btolerance=\{'(.*?)': (.*?)\}", r'tolerance = { "\1" = \2 }'),
    (r"call revise\(client, drift=True\)", "write drift = true in the study file"),
    (r"recommend\(client, at=\.\.\.\)", "the report"),
    (r"pass it in fixed_parameters", "give its value with --at"),
    (r"Ask for max_trials=", "Ask for --count "),
    (r"so that `trust` can", "so that the report can"),
    (r"`trust` uses", "The report uses"),
    (r"Pass some, or use", "List some under simulations, or use"),
]
_FOR_OPTIONS: _Rules = [
    *_FOR_SIMULATORS,
    (_FILE_OPTION, lambda m: f"--{m[1]}" + f" '{m[2]}'" * bool(m[2])),
    (r"\b(time|rate)=(?=['.\d])(?!\.(?!\.))", r"--\1 "),
    (r"\b(time|rate)=", r"--\1"),
]


def for_recordings(message: str) -> str:
    """Return a message of `read_trace` with its options as the study file has them."""

    def in_toml(match: re.Match[str]) -> str:
        value = (match[2] or "...").replace("'", '"')
        return f"traces = {{ {match[1]} = {value} }}"

    return re.sub(r"\b(time|rate|encoding|decimal|sheet)=('[^']*'|\.\.\.|\d+)?", in_toml, message)


def reworded(message: str, command: str) -> str:
    """Return the message with its remedy in terms of the study file, or of a command's options."""
    for pattern, replacement in _FOR_OPTIONS if command in _TAKE_OPTIONS else _FOR_STUDY_FILE:
        message = re.sub(pattern, replacement, message)
    return message
