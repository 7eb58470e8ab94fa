"""A parameter's value, and finding the part that it belongs to."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ....core.errors import InputError
from ....core.text import is_missing, parse_number, quoted

_REMEMBERED_PARTS = 200


class Reading(NamedTuple):
    """A `value` of None is a part or window that gave none."""

    time_ns: int
    parameter: str
    value: float | None
    flag: str | None = None
    per_part: bool = True


@dataclass
class Timeline:
    """The columns that say which part it is, after each recent part. Samples come late, and look theirs up by time."""

    entries: list[tuple[int, dict[str, str]]] = field(default_factory=list)

    @property
    def latest(self) -> dict[str, str]:
        return self.entries[-1][1] if self.entries else {}

    def add(self, time_ns: int, fields: Mapping[str, str]) -> None:
        if fields:
            self.entries = [*self.entries[1 - _REMEMBERED_PARTS :], (time_ns, {**self.latest, **fields})]

    def last_at(self, time_ns: int) -> dict[str, str]:
        return next((fields for at_ns, fields in reversed(self.entries) if at_ns <= time_ns), {})

    def next_after(self, time_ns: int, columns: Collection[str]) -> dict[str, str] | None:
        later = (fields for at_ns, fields in self.entries if at_ns >= time_ns and fields.keys() >= set(columns))
        return next(later, None)


def number_in(fields: Mapping[str, str], column: str) -> float | None:
    """None if the cell is empty or says that there is no value."""
    text = fields.get(column, "")
    number = parse_number(text)
    if number is None and not is_missing(text):
        raise InputError(f"{quoted(text)} in column {column} is not a number")
    return number
