"""Read and write TOML, for people who have not met it before."""

import difflib
import json
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ax_priorbo.reading.decoding import decode

Kinds = Mapping[str, type | tuple[type, ...]]

BACKSLASH_HINT = 'In a Windows path, write / in place of \\, as in "C:/data/sweep.csv".'
_HINTS = {
    r"\\": BACKSLASH_HINT,
    "[\u201c\u201d\u201e\u2018\u2019«»]": 'Use straight quotes ("), and a plain text editor.',
    "[\u2212\u2013]": "Use a plain hyphen (-) as the minus sign.",
    "[\u00a0\u200b\u202f]": "It has an invisible character. Type its spaces again.",
    r"=\s*-?\d+,\d|(?<![\w.])\.\d|\d\.(?!\w)": "Write numbers like 0.5 and 3.0.",
    r"[=\[,]\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"""^\s*[^\s"'=\[#]+(\s+[^\s=]|[^\x00-\x7f])[^=]*=""": "Put the name in quotes.",
    r"""=\s*\[?\s*-?(?!true|false)[^\W\d]""": "Put text in quotes.",
}
_WORDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    list: "a list in [ ]",
    dict: "a table in { }",
    bool: "true or false",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Return the file's content, or say what is probably wrong with its first faulty line."""
    try:
        with warnings.catch_warnings(record=True, action="always") as guesses:
            text, encoding = decode(path, None)
    except ValueError as error:
        where = "".join(re.findall(r", line \d+", str(error))[:1])
        raise ValueError(f"{path}{where} is not plain text. Save it as UTF-8.") from error
    if guesses:
        message = f"{path} is not UTF-8, and was read as {encoding}. Save it as UTF-8."
        warnings.warn(message, stacklevel=2)
    lines = re.split(r"\r\n|\r|\n", text)
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1] if place else text.strip().rpartition("\n")[2]
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line))
        hint = "A key may stand only once." if "overwrite" in str(error) else next(hints, None)
        raise ValueError(
            f"{path} is not valid TOML: {error}: {line.strip()[:100]} - {hint or 'Mend that line.'}"
        ) from error


def check_keys(entry: object, kinds: Kinds, where: str, required: tuple[str, ...]) -> None:
    """Refuse a table with an unknown or a missing key, or with a value of the wrong kind."""
    if not isinstance(entry, dict):
        raise ValueError(f"{where} must be a table, such as {{ {required[0]} = ... }}.")
    for key, value in entry.items():
        if key not in kinds:
            raise ValueError(f"{where} has the unknown key {key!r}. {choose(key, [*kinds])}")
        if not isinstance(value, kind := kinds[key]):
            wanted = " or ".join(_WORDS[k] for k in (kind if isinstance(kind, tuple) else (kind,)))
            hint = " Leave out the quotes." * (isinstance(value, str) and kind not in (list, dict))
            raise ValueError(f"{where}: {key} must be {wanted}, but is {as_toml(value)}.{hint}")
    for key in required:
        if key not in entry:
            raise ValueError(
                f"{where} lacks the key {key!r}. Add it, above any [section] it is not part of."
            )


def choose(wrong: str, choices: list[str]) -> str:
    """Return the remedy for a word that is not among the choices."""
    close = difflib.get_close_matches(wrong.casefold(), choices, 1)
    return "".join(f"Did you mean {word!r}? " for word in close) + f"Choose among {choices}."


def as_toml(value: object) -> str:
    """Return a value as it is written on one line."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{as_key(k)} = {as_toml(v)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)


def as_key(name: str) -> str:
    """Return a name as a key, in quotes if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else as_toml(name)
