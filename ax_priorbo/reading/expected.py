"""What is known of a results sheet before it is read: the study says which columns it has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ax_priorbo.reading.names import matches


@dataclass(frozen=True)
class Expected:
    """The columns that matter.

    Attributes:
        names: The study's names for them.
        renames: From the file's names to those.
        ranges: For each that holds numbers, their bounds, which may be infinite.
        labels: The values of the study's choices, in lower case.
    """

    names: Sequence[str]
    renames: Mapping[str, str] = field(default_factory=dict)
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    labels: frozenset[str] = frozenset()

    def places(self, header: Sequence[str]) -> dict[str, int]:
        """Return the column of each name for which the header has exactly one."""
        new = {
            found[0]: name
            for old, name in self.renames.items()
            if len(found := matches(old.strip(), header)) == 1
        }
        labels = [new.get(cell, cell) for cell in header]
        found_for = {name: matches(name, labels) for name in self.names}
        # A column that has one name exactly is not also the loose match of another.
        return {
            name: labels.index(found[0])
            for name, found in found_for.items()
            if len(found) == 1 and (found[0] == name or found[0] not in self.names)
        }
