"""The simulated stand and its box, plugged into a cell."""

import asyncio
import contextlib

from dopusk.cli.setup.simulation import simulated_stand
from dopusk.cli.stand_client import StandClient
from dopusk.daemon.service import service
from dopusk.daemon.stand.programs import Program

from .waiting import eventually

LONG = {"speed_mm_s": {"reciprocate": 50, "stroke_mm": 150}, "load_n": 100, "until": {"time_s": 100}}
"""A step under load that lasts longer than any test."""


class Rig:
    """The simulated controller and box of a cell, with their motors, cables and friction pair at hand."""

    def __init__(self, cell, **options):
        simulated = simulated_stand(**options)
        self.cell = cell
        self.pair = simulated.pair
        self.controller = simulated.controller.device
        self.slide, self.press = self.controller.motors[:2]
        self.cable = cell.plug("controller", self.controller, simulated.controller.settings)
        self.box_cable = cell.plug("box", simulated.box.device, simulated.box.settings)
        cell.config["stand"] = simulated.stand | {"stale_after_s": 1}  # the simulators share a busy process

    def is_sliding(self):
        return self.slide.speed and self.pair.load_n > 90

    def is_still(self):
        return not (self.slide.speed or self.press.speed)

    @contextlib.asynccontextmanager
    async def served(self):
        """Runs the cell's daemon in this process, and gives a client once the stand may move."""
        config = self.cell.load()
        async with service(config) as self.status:
            await eventually((config.cell.data_dir / "control.sock").exists)
            client = StandClient(config)
            await status_when(client, lambda status: not status["problem"])
            yield client


def program(*steps):
    return Program.model_validate({"steps": steps})


async def status_when(client, holds):
    """Asks for the stand's status until `holds` is true of it, and returns that status."""
    for _ in range(2000):
        status = await client.ask("status")
        if holds(status):
            return status
        await asyncio.sleep(0.01)
    raise AssertionError(status)
