"""An option is declared once, as a field: `drift: Annotated[bool, Option(check)] = False`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True)
class Option:
    """What checking, revising, saving and study files need to know of a field.

    Attributes:
        check: Takes the name and a given or a loaded value, and returns the value to keep.
        in_file: The types of its key in a study file, if it can be written there as it is.
        since: The version of a saved strategy that uses it. Earlier releases refuse that one.
        by_name_since: The same for a value that is a mapping, if that form came later.
    """

    check: Callable[[str, Any], Any] = lambda _, value: value
    in_file: type | tuple[type, ...] = ()
    since: int = 1
    by_name_since: int = 1

    def version(self, value: Any) -> int:
        """Return the lowest version of a saved strategy that can hold this value."""
        return max(self.since, self.by_name_since if isinstance(value, Mapping) else 1)


def declared(*kinds: Any) -> dict[str, Option]:
    """Return the option of every field of these dataclasses, by name."""
    annotations = {field.name: field.type for kind in kinds for field in fields(kind)}
    return {name: getattr(a, "__metadata__", [Option()])[0] for name, a in annotations.items()}


def checked(kind: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values as the fields of `kind` keep them. None stands for no value."""
    options = declared(kind)
    return {n: options.get(n, Option()).check(n, v) for n, v in given.items() if v is not None}
