"""`dopusk stand home` takes the axes to their reference points."""

from typing import Annotated, Literal

import typer

from ...options import DEFAULT_CONFIG, ConfigPath, Json
from ...stand_console import print_status


def home(
    axis: Annotated[
        Literal["slide", "press"] | None, typer.Argument(help="By default the press, then the slide.")
    ] = None,
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Find the reference point, which becomes position 0."""
    from ...stand_client import drive

    status = drive(config, lambda client: client.move("home", axis=axis))
    print_status(status, as_json)
