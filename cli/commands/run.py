"""`dopusk run` runs the daemon."""

import asyncio
import logging
from pathlib import Path

from ..options import DEFAULT_CONFIG, ConfigPath, Json
from ..signals import stop_on_signals

log = logging.getLogger(__name__)


def run(config: ConfigPath = DEFAULT_CONFIG, as_json: Json = False) -> None:
    """Run the daemon until SIGTERM or Ctrl-C. It prints each alert."""
    asyncio.run(_serve(config, as_json))


async def _serve(config_path: Path, as_json: bool) -> None:
    # The imports are slow, so each comes as late as it can. A signal meanwhile then still ends in a clean stop, and a
    # wrong config is refused at once.
    stop = stop_on_signals(asyncio.Event())

    from ...daemon.config.model import load_config

    config = load_config(config_path, live=True)

    from ...daemon.service import service
    from ..background import in_background
    from ..console import EventConsole

    if not config.devices:
        log.warning("%s has no [devices], so there is nothing to record", config_path)
    console = EventConsole(config.cell.name, as_json, language=config.cell.language)
    with in_background(console) as listener:
        async with service(config, [listener]):
            await stop.wait()
