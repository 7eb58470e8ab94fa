"""`dopusk cell repaired` ends the outage that is open in the cell's log."""

from typing import Annotated

import typer

from ...options import DEFAULT_CONFIG, Comment, ConfigPath, Json, positive
from ...printing import print_result
from ...requests import record_request


def repaired(
    minutes: Annotated[float | None, typer.Option(callback=positive, help="By default, since it was reported.")] = None,
    comment: Comment = "",
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Report that the cell works again."""
    reply = record_request(config, {"action": "repaired", "minutes": minutes, "comment": comment})
    print_result(as_json, reply, "The cell is up again.")
