"""The real daemon beside a simulated lathe whose tool wears out."""

import asyncio
import contextlib
import importlib
import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from ..core.errors import OperationError
from ..core.records import Command, Part, Record
from ..daemon.config.model import Config, load_config
from ..daemon.service import service
from ..daemon.status.cell import Listener
from ..simulators.lathe import LOWER_MM, UPPER_MM, Lathe, Process
from ..simulators.port import Port
from .setup.simulation import lathe_box, lathe_gauge

_OUTPUT_MODULES = {"web": "web.cell", "mqtt": "forward.mqtt", "influx": "forward.influx.forwarder"}
_PARTS_OF_LAST_TOOL = 12


@contextlib.asynccontextmanager
async def demo(
    folder: Path,
    sections: Mapping[str, Any],
    listener: Listener,
    tools: int | None = 1,
    cycle_s: float = 0.3,
    seed: int = 0,
) -> AsyncIterator[asyncio.Event]:
    """Leaves its config and data in `folder`. The event is set when `tools` have worn out and the next has begun.

    With no number of `tools`, it never is, and only the viewer changes the tool.
    """
    lathe = Lathe(Process(cycle_s=cycle_s, tool_life=None if tools else sys.maxsize), seed)
    devices = {"gauge": lathe_gauge(lathe), "box": lathe_box(lathe, model=2)}
    devices["box"].settings["stylus"] |= {"after": "gauge", "step_um": 1, "speed_mm_s": min(20 / cycle_s, 1000)}
    by_tool = {"usage": "part", "horizon": 15, "reset_on": "tool"}
    config = {
        "cell": {"name": "demo"},
        "devices": {name: each.at(folder / name) for name, each in devices.items()},
        "cuts": {"turning": {"channel": "fz", "above": 100, "pause_s": max(cycle_s / 10, 0.01), "min_s": 0.01}},
        "parameters": {
            "diameter": {"lower": LOWER_MM, "upper": UPPER_MM, "unit": "mm", **by_tool},
            "Ra": {"stylus": "box", "cutoff_mm": 0.8, "upper": 1.0, "unit": "µm", **by_tool},
            "force": {
                "channel": "fy",
                "cut": "turning",
                "measured_before_gauge": True,
                "upper": 420,
                "unit": "N",
                **by_tool,
            },
        },
        **sections,
    }
    checked = _write_config(folder, config)
    for section in checked.servers + ["web"] * bool(checked.web):  # or the lathe would run ahead while they load
        importlib.import_module(f"..daemon.{_OUTPUT_MODULES[section]}", __package__)
    finished = asyncio.Event()

    def notice(records: Sequence[Record]) -> None:
        if any(isinstance(record, Command) and record.action == "tool_change" for record in records):
            lathe.change_tool()
        parts = [record.fields for record in records if isinstance(record, Part)]
        if tools and any(int(part["tool"]) > tools and int(part["part"]) >= _PARTS_OF_LAST_TOOL for part in parts):
            finished.set()

    with contextlib.ExitStack() as ports:
        for name, each in devices.items():
            ports.enter_context(Port(each.device, folder / name, seed=seed).running())
        async with service(checked, [listener, notice]):
            yield finished


def _write_config(folder: Path, config: Mapping[str, Any]) -> Config:
    path = folder / "dopusk.toml"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(tomli_w.dumps(config), encoding="utf-8")
    except OSError as error:
        raise OperationError(f"{folder}: {error.strerror}") from None
    return load_config(path, live=True)
