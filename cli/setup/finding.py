"""The findings of `dopusk check`."""

from collections.abc import Sequence
from dataclasses import dataclass

_MAX_NAMES_LISTED = 8
"""Any further names are only counted, so that a finding stays one readable line."""


@dataclass(frozen=True)
class Finding:
    """The result of trying one thing, which is one line of what `dopusk check` says."""

    subject: str
    """What was tried, by its place in the config, as "devices.gauge"."""

    ok: bool
    detail: str
    """What was found, and what to do about it if it is not ok."""


def some_of(names: Sequence[str]) -> str:
    """The first few of the names, and the count of the others."""
    listed = ", ".join(names[:_MAX_NAMES_LISTED])
    others = len(names) - _MAX_NAMES_LISTED
    return f"{listed} and {others} more" if others > 0 else listed
