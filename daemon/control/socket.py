"""What a command needs in order to ask a running daemon over its control socket."""

from ..status.replies import checked
from .client import NoDaemonError, ask_daemon, signed

__all__ = ["NoDaemonError", "ask_daemon", "checked", "signed"]
