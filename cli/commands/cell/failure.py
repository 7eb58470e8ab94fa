"""`dopusk cell failure` writes a failure in the cell's log."""

from typing import Annotated, Literal

import typer

from ...options import DEFAULT_CONFIG, Comment, ConfigPath, Json, OutageMinutes
from ...requests import print_outage, record_request


def failure(
    cause: Annotated[str, typer.Argument(help="Keep to the same words for the same cause.")],
    kind: Literal["functional", "parametric"] = "functional",
    minutes: OutageMinutes = None,
    comment: Comment = "",
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Report a failure. The cell counts as down until `cell repaired`."""
    request = {"action": "failure", "cause": cause, "kind": kind, "minutes": minutes, "comment": comment}
    reply = record_request(config, request)
    print_outage(as_json, reply, is_over=minutes is not None)
