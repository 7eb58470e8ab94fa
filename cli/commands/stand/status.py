"""`dopusk stand status` shows the stand as it is."""

from ...options import DEFAULT_CONFIG, ConfigPath, Json
from ...stand_console import print_status


def status(config: ConfigPath = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Show the axes, the sensors and any fault."""
    from ...stand_client import drive

    answer = drive(config, lambda client: client.ask("status"))
    print_status(answer, as_json)
