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
from ..daemon.config.outputs import load_output
from ..daemon.service import service
from ..daemon.status.cell import Listener
from ..simulators.lathe import LOWER_MM, UPPER_MM, Lathe, Process
from ..simulators.port import Port
from .setup.simulation import lathe_box, lathe_gauge

_PARTS_OF_LAST_TOOL = 12
"""How many parts the tool after the worn ones makes before the demo ends, so that the viewer sees it recover."""

_STYLUS_MM_PER_CYCLE = 20
"""How far the stylus could travel in one cycle. Its speed follows the cycle, so that it keeps up with the parts."""

_FASTEST_STYLUS_MM_S = 1000

_PAUSES_PER_CYCLE = 10
"""The pause that ends a cut is this much shorter than the cycle, so that two cuts are not taken for one."""

_SHORTEST_CUT_S = 0.01
"""The least that a config allows for a cut, and for the pause after it."""


@contextlib.asynccontextmanager
async def demo(
    folder: Path,
    sections: Mapping[str, Any],
    listener: Listener,
    tools: int | None = 1,
    cycle_s: float = 0.3,
    seed: int = 0,
) -> AsyncIterator[asyncio.Event]:
    """Runs the lathe and the daemon while the block lasts, with the config and the data in `folder`.

    `sections` are added to the config. The event is set when `tools` have worn out and the next has begun.
    With no number of `tools`, it never is, and only the viewer changes the tool.
    """
    tool_life = None if tools else sys.maxsize
    lathe = Lathe(Process(cycle_s=cycle_s, tool_life=tool_life), seed)
    devices = {"gauge": lathe_gauge(lathe), "box": lathe_box(lathe, model=2)}
    stylus_mm_s = min(_STYLUS_MM_PER_CYCLE / cycle_s, _FASTEST_STYLUS_MM_S)
    devices["box"].settings["stylus"].update(after="gauge", step_um=1, speed_mm_s=stylus_mm_s)
    tables = {
        "cell": {"name": "demo"},
        "devices": {name: simulated.at(folder / name) for name, simulated in devices.items()},
        "cuts": {"turning": _turning_cut(cycle_s)},
        "parameters": _parameters(),
        **sections,
    }
    config = _write_config(folder, tables)
    _import_outputs(config)
    finished = asyncio.Event()

    def follow(records: Sequence[Record]) -> None:
        if any(isinstance(record, Command) and record.action == "tool_change" for record in records):
            lathe.change_tool()
        if tools and any(_ends_demo(record, tools) for record in records):
            finished.set()

    with contextlib.ExitStack() as ports:
        for name, simulated in devices.items():
            ports.enter_context(Port(simulated.device, folder / name, seed=seed).running())
        async with service(config, [listener, follow]):
            yield finished


def _turning_cut(cycle_s: float) -> dict[str, Any]:
    pause_s = max(cycle_s / _PAUSES_PER_CYCLE, _SHORTEST_CUT_S)
    return {"channel": "fz", "above": 100, "pause_s": pause_s, "min_s": _SHORTEST_CUT_S}


def _parameters() -> dict[str, Any]:
    """Gives one parameter from each kind of source: the gauge, the stylus and a channel."""
    by_tool = {"usage": "part", "horizon": 15, "reset_on": "tool"}
    return {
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
    }


def _import_outputs(config: Config) -> None:
    """Loads the libraries of the outputs and the page now, or the lathe would run ahead while the daemon does."""
    for name in config.servers:
        load_output(name)
    if config.web:
        importlib.import_module("..daemon.web.cell", __package__)


def _ends_demo(record: Record, tools: int) -> bool:
    """Whether the record is a part of a tool after the first `tools`, and that tool has made enough."""
    if not isinstance(record, Part):
        return False
    return int(record.fields["tool"]) > tools and int(record.fields["part"]) >= _PARTS_OF_LAST_TOOL


def _write_config(folder: Path, tables: Mapping[str, Any]) -> Config:
    """Writes the config where the viewer can use it with other commands, and reads it back."""
    path = folder / "dopusk.toml"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    except OSError as error:
        raise OperationError(f"{folder}: {error.strerror}") from None
    return load_config(path, live=True)
