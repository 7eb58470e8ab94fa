"""The `dopusk` command line. The commands themselves are in `commands/`, one to a module."""

import io
import logging
import os
import sys

from ..core.errors import InputError, OperationError
from .commands import app

__all__ = ["app", "main"]

_EXIT_FAILED = 1
_EXIT_BAD_INPUT = 2


def main() -> None:
    """Runs the command that the arguments name. An expected failure ends with its message, and no traceback."""
    _use_utf8()
    _set_up_logging()
    try:
        app(prog_name="dopusk")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(_EXIT_BAD_INPUT)
    except OperationError as error:
        print(error, file=sys.stderr)
        sys.exit(_EXIT_FAILED)
    except OSError as error:
        print(f"{error.filename or 'standard output'}: {error.strerror}", file=sys.stderr)
        sys.exit(_EXIT_FAILED)


def _use_utf8() -> None:
    """Makes arguments, paths and output UTF-8, since users' names are not ASCII whatever the locale says."""
    if sys.getfilesystemencoding() == "ascii" and "utf8" not in sys._xoptions:
        # Only a new start in UTF-8 mode fixes both the arguments and the paths that a config names.
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")


def _set_up_logging() -> None:
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("dopusk").setLevel(logging.INFO)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # the forwarder says the same, once
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # a bad reply is recorded as a gap
