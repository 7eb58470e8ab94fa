"""How an error travels in the JSON reply to a request or to a message of parts (docs/interfaces.md)."""

from typing import Any

from ...core.errors import InputError, OperationError

_WRONG_INPUT = 2
"""The exit status of a command for an `InputError`."""

_FAILED_OPERATION = 1
"""The exit status of a command for an `OperationError`."""


def failure_reply(error: InputError | OperationError) -> dict[str, Any]:
    """Makes the reply that tells of an error, with the exit status that it deserves."""
    status = _WRONG_INPUT if isinstance(error, InputError) else _FAILED_OPERATION
    return {"ok": False, "status": status, "problem": str(error)}


def checked(reply: dict[str, Any]) -> dict[str, Any]:
    """Gives back a reply that tells of a success, and raises the error of any other."""
    if reply["ok"]:
        return reply
    if reply["status"] == _WRONG_INPUT:
        raise InputError(reply["problem"])
    raise OperationError(reply["problem"])
