"""`dopusk stand unload` takes the load off the sample."""

from ...options import DEFAULT_CONFIG, ConfigPath, Json
from ...stand_console import print_status


def unload(config: ConfigPath = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Take the load off, even during a fault."""
    from ...stand_client import drive

    status = drive(config, lambda client: client.move("unload"))
    print_status(status, as_json)
