"""`dopusk tool-change` tells the running daemon that a tool has been changed."""

from typing import Annotated

import typer

from ..options import DEFAULT_CONFIG, Comment, ConfigPath, Json, OneParameter
from ..requests import ask_running_daemon, print_affected


def tool_change(
    parameter: OneParameter = None,
    tool: Annotated[str | None, typer.Option(help="Only the parameters that name this tool.")] = None,
    comment: Comment = "",
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Report a new tool or set-up, which begins a new run."""
    request = {"action": "tool_change", "parameter": parameter, "tool": tool, "comment": comment}
    reply = ask_running_daemon(config, request)
    print_affected(as_json, reply, "A new run begins for")
