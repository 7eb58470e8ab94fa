"""The `dopusk` command, run in this process. The scenarios run it dozens of times, and each start would cost more."""

import contextlib
import io
import logging
from dataclasses import dataclass

from typer.testing import CliRunner

from dopusk.cli import app


@dataclass(frozen=True)
class Output:
    """What a command has said."""

    printed: str
    """Its standard output."""

    logged: str
    """The notes that a user sees on standard error."""


def dopusk(folder, *arguments):
    """Runs a command in a folder. It must succeed."""
    with contextlib.chdir(folder), _captured_log() as log:
        done = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return Output(done.stdout, log.getvalue())


@contextlib.contextmanager
def _captured_log():
    logger = logging.getLogger("dopusk")
    earlier_level = logger.level
    log = io.StringIO()
    handler = logging.StreamHandler(log)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield log
    finally:
        logger.setLevel(earlier_level)
        logger.removeHandler(handler)
