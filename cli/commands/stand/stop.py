"""`dopusk stand stop` stops whatever the stand is doing."""

from typing import TYPE_CHECKING, Any

from ....core.errors import OperationError
from ...options import DEFAULT_CONFIG, ConfigPath, Json
from ...stand_console import print_status

if TYPE_CHECKING:
    from ...stand_client import StandClient


def stop(config: ConfigPath = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Stop all motion. A program's load is then taken off, unless this is given again."""
    from ...stand_client import drive

    status = drive(config, _stop_or_fail)
    print_status(status, as_json)


async def _stop_or_fail(client: "StandClient") -> dict[str, Any]:
    status = await client.stop()
    if not status["axes"]:
        raise OperationError("the controller is not connected, so the stop did not reach it")
    return status
