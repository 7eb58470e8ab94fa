"""Turns the refusals of the mathematics into errors that say which input is at fault."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..core.errors import InputError


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Raises a ValueError of the block as an InputError that begins with `place`, such as a file or an option.

    An InputError passes as it is, since it names its own place.
    """
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
