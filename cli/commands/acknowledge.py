"""`dopusk acknowledge` tells the running daemon that an alert has been seen."""

from typing import Annotated

import typer

from ..options import DEFAULT_CONFIG, Comment, ConfigPath, Json
from ..requests import ask_running_daemon, print_affected


def acknowledge(
    alert: Annotated[
        str | None, typer.Argument(help="Its id, or the beginning of it. With none, they are listed.")
    ] = None,
    parameter: Annotated[str | None, typer.Option(help="Instead: every open alert of this one.")] = None,
    comment: Comment = "",
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Say that an alert has been seen. It stays open until its cause has gone."""
    request = {"action": "acknowledge", "id": alert, "parameter": parameter, "comment": comment}
    reply = ask_running_daemon(config, request)
    print_affected(as_json, reply, "Acknowledged")
