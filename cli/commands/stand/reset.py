"""`dopusk stand reset` clears a fault, so that the stand may move again."""

from ...options import DEFAULT_CONFIG, ConfigPath, Json
from ...stand_console import print_status


def reset(config: ConfigPath = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Clear a latched fault. Nothing moves."""
    from ...stand_client import drive

    status = drive(config, lambda client: client.ask("reset"))
    print_status(status, as_json)
