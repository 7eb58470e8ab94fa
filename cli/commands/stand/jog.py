"""`dopusk stand jog` moves one axis by hand."""

from typing import Annotated, Literal

import typer

from ....core.errors import InputError
from ...options import DEFAULT_CONFIG, ConfigPath, Json, positive
from ...stand_console import print_status


def jog(
    axis: Annotated[Literal["slide", "press"], typer.Argument()] = "slide",
    by: Annotated[float | None, typer.Option(metavar="MM", help="A distance. The press loads upwards.")] = None,
    to: Annotated[float | None, typer.Option(metavar="MM", help="Or else a position.")] = None,
    speed: Annotated[float | None, typer.Option(callback=positive, help="In mm/s; a quarter of the highest.")] = None,
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Move one axis. The press can be jogged back even during a fault."""
    from ...stand_client import drive

    if (by is None) == (to is None):
        raise InputError("give either --by or --to")
    status = drive(config, lambda client: client.move("jog", axis=axis, by_mm=by, to_mm=to, speed_mm_s=speed))
    print_status(status, as_json)
