"""`dopusk cell maintenance` writes planned work in the cell's log."""

from typing import Annotated

import typer

from ...options import DEFAULT_CONFIG, Comment, ConfigPath, Json, OutageMinutes
from ...requests import print_outage, record_request


def maintenance(
    cause: Annotated[str, typer.Argument(help="What is done.")] = "maintenance",
    minutes: OutageMinutes = None,
    comment: Comment = "",
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Report planned work, which is downtime but no failure."""
    request = {"action": "maintenance", "cause": cause, "minutes": minutes, "comment": comment}
    reply = record_request(config, request)
    print_outage(as_json, reply, is_over=minutes is not None)
