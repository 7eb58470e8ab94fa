"""Sends an operator's request to the daemon of a config, for the commands that do no more than that."""

from pathlib import Path
from typing import Any

from .printing import print_result


def ask_running_daemon(config_path: Path, request: dict[str, Any]) -> dict[str, Any]:
    """Sends a request that makes sense only while the daemon runs, and returns its reply."""
    from ..daemon.config.model import load_config
    from ..daemon.control.client import ask_daemon

    return ask_daemon(load_config(config_path).cell.data_dir, request)


def record_request(config_path: Path, request: dict[str, Any]) -> dict[str, Any]:
    """Has a request recorded whether or not the daemon is running, and returns the reply."""
    from ..daemon.config.model import load_config
    from .control_client import tell

    return tell(load_config(config_path), request)


def print_affected(as_json: bool, reply: dict[str, Any], lead: str) -> None:
    """Prints a reply. As text, that is `lead` and then each thing that the request was about, once."""
    affected = dict.fromkeys(reply["about"])
    print_result(as_json, reply, f"{lead}: {', '.join(affected)}")


def print_outage(as_json: bool, reply: dict[str, Any], is_over: bool) -> None:
    """Prints the reply to a report of a failure or of maintenance."""
    print_result(as_json, reply, "Logged." if is_over else "The cell is down until `dopusk cell repaired`.")
