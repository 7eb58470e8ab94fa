"""Records in, results out. It reads no clock and does no I/O, so a replay gives the results of the live run."""

from .monitor import Monitor
from .parameters.backlog import JOBS_AT_ONCE

__all__ = ["JOBS_AT_ONCE", "Monitor"]
