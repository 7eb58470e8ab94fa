"""The two ways in which a command can fail. Their text says what, where and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, option or message is wrong, and trying again will not help. Exit status 2."""


class OperationError(Exception):
    """The input was right, but a disk, port or server let us down. Exit status 1."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Words the end of a message about an unknown name. It offers the nearest known one, or else lists them all."""
    names = {name.casefold(): name for name in known}
    if nearest := get_close_matches(word.casefold(), names, n=1):
        return f'did you mean "{names[nearest[0]]}"?'
    listed = ", ".join(names.values()) or "none"
    return f"known: {listed}"
