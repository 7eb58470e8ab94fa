"""The command that stands in for a device."""

import contextlib
import re
import signal
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..core.errors import InputError, OperationError
from .options import STOP_SIGNALS, Json, Seed, positive, print_json
from .table_options import UNAIDED, Rate, TableOptions, reads_tables

if TYPE_CHECKING:
    from ..simulators.lathe import Lathe
    from ..simulators.port import Faults
    from .setup.simulation import Simulated

_Chance = Annotated[float, typer.Option(min=0, max=1, help="The chance of it, for each byte sent.")]
_Seconds = Annotated[float | None, typer.Option(callback=positive, help="In simulated seconds.")]


@reads_tables
def simulate(
    device: Annotated[
        Literal["api1", "api2", "gauge", "mtconnect", "stand"],
        typer.Argument(help="A box, the lathe's gauge or its MTConnect agent, or the stand's controller."),
    ],
    link: Annotated[Path | None, typer.Option(help="This path becomes a link to the pty.")] = None,
    listen: Annotated[str, typer.Option(help="Where the agent answers; port 0 is any free one.")] = "127.0.0.1:5000",
    behind: Annotated[int, typer.Option(min=0, help="The agent's gauge, at --link, is this many parts late.")] = 3,
    box_link: Annotated[Path | None, typer.Option(help="Serve the box with the stand's sensors here too.")] = None,
    turning: Annotated[bool, typer.Option("--turning", help="The stand turns its sample, with no ends.")] = False,
    play: Annotated[Path | None, typer.Option(help="Send this .lvm, WAV or table instead of the lathe's.")] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Play it over and over.")] = False,
    rate: Rate = None,
    form: TableOptions = UNAIDED,
    serial_number: Annotated[str | None, typer.Option(help="Up to 16 bytes.")] = None,
    speed: Annotated[float, typer.Option(callback=positive, help="Times real time.")] = 1,
    cycle: Annotated[float, typer.Option(callback=positive, help="Simulated seconds a part.")] = 10,
    tool_life: Annotated[int | None, typer.Option(min=1, help="Parts; by default, until a bad one.")] = None,
    noise: _Chance = 0,
    lost_bytes: _Chance = 0,
    unplug_every: _Seconds = None,
    unplug_for: _Seconds = None,
    drift_ppm: Annotated[float, typer.Option(min=-1e5, max=1e5, help="How fast the device's clock runs.")] = 0,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Simulate a device on a pty or on loopback until stopped, and print the config that reads it."""
    import tomli_w

    from ..simulators.lathe import Lathe, Process
    from ..simulators.port import Faults
    from ..simulators.stand import SimulatedStand
    from .loaders.table_files import load_recording
    from .setup.simulation import late_gauge, lathe_box, lathe_gauge, playing_box, simulated_stand, stand_controller

    if serial_number and len(serial_number.encode()) > 16:
        raise InputError("--serial-number has room for 16 bytes")
    if not link and device != "mtconnect":
        raise InputError("--link is missing: give a path that is to become a link to the pty")
    if play and device not in ("api1", "api2"):
        raise InputError("--play needs a box: api1 or api2")
    if (box_link or turning) and device != "stand":
        raise InputError("--box-link and --turning are for the stand")
    if box_link and link and box_link.absolute() == link.absolute():
        raise InputError("--box-link needs another path than --link")
    lathe, tables = Lathe(Process(cycle_s=cycle, tool_life=tool_life), seed), {}
    if not link:
        devices = {}
    elif device == "mtconnect":
        gauge, parameters = late_gauge(lathe, behind)
        devices, tables = {"gauge": (gauge, link)}, {"parameters": parameters}
    elif box_link:
        coupled = simulated_stand(None, seed, serial_number, speed, turning=turning)
        devices = {"controller": (coupled.controller, link), "box": (coupled.box, box_link)}
        tables = {"stand": coupled.stand}
    elif device == "stand":
        devices = {"controller": (stand_controller(SimulatedStand(turning=turning), with_press=False), link)}
    elif device == "gauge":
        devices = {"gauge": (lathe_gauge(lathe), link)}
    elif play:
        recording = load_recording(play, form, rate)
        devices = {"box": (playing_box(recording, int(device[-1]), serial_number, speed, loop), link)}
    else:
        devices = {"box": (lathe_box(lathe, int(device[-1]), serial_number, speed), link)}
    config = {"devices": {name: simulated.at(path) for name, (simulated, path) in devices.items()}, **tables}
    faults = Faults(noise, lost_bytes, unplug_every, unplug_for or 1, drift_ppm)
    with contextlib.ExitStack() as stack:
        if device == "mtconnect":
            url = stack.enter_context(_agent(lathe, listen, speed, faults))
            config["devices"]["cnc"] = {"driver": "mtconnect", "url": url}
        with _serving(devices.values(), speed, faults, seed):
            print_json({"link": link and str(link), **config}) if as_json else print(tomli_w.dumps(config), flush=True)


@contextlib.contextmanager
def _agent(lathe: "Lathe", listen: str, speed: float, faults: "Faults") -> Iterator[str]:
    """What unplugs a pty restarts an agent."""
    from ..simulators.mtconnect import SimulatedAgent, serving

    found = re.fullmatch(r"(127(?:\.\d{1,3}){3}|localhost):(\d{1,5})", listen)
    if not found or int(found[2]) > 65535:
        raise InputError("--listen should be 127.0.0.1:PORT; the simulated agent answers on loopback only")
    agent = SimulatedAgent(lathe, time.time_ns(), restart_every_s=faults.unplug_every_s, away_s=faults.unplug_for_s)
    with contextlib.ExitStack() as stack:
        try:
            url = stack.enter_context(serving(agent, (found[1], int(found[2])), speed))
        except OSError as error:
            raise OperationError(f"cannot listen on {listen}: {error.strerror}; choose another port") from None
        yield url


@contextlib.contextmanager
def _serving(devices: Iterable[tuple["Simulated", Path]], speed: float, faults: "Faults", seed: int) -> Iterator[None]:
    """After the body, it goes on until a signal stops it."""
    from ..simulators.port import Port

    signals: list[int] = []  # a handler may run while any lock is held, and only when this thread is awake
    for number in STOP_SIGNALS:
        signal.signal(number, lambda received, _: signals.append(received))
    with contextlib.ExitStack() as ports:
        for number, (simulated, link) in enumerate(devices):
            ports.enter_context(Port(simulated.device, link, speed, faults, seed + number).running())
        yield
        while not signals:
            time.sleep(0.1)


COMMANDS = (simulate,)
