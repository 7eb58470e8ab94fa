"""One line of what `dopusk check` says."""

from collections.abc import Sequence
from dataclasses import dataclass

_MOST_NAMED = 8


@dataclass(frozen=True)
class Finding:
    subject: str
    ok: bool
    detail: str


def some_of(names: Sequence[str]) -> str:
    """A list that stays readable, however long it is."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
