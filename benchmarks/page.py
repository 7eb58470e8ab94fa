"""How quickly the page's routes answer with a day of parts behind them, and with a year (docs/figures.md).

The day, a part a minute, goes through the real monitor. The year is that day 365 times: in the sessions, in the
history, and as records that the running daemon has seen. Both daemons run at once and are asked in turn.
"""

import asyncio
import contextlib
import json
import shutil
import socket
import statistics
import tempfile
import time
from pathlib import Path

import aiohttp

from dopusk.core.records import Command, Part, Record
from dopusk.daemon.config.model import Config
from dopusk.daemon.service import service
from dopusk.daemon.status.cell import Status
from dopusk.daemon.store.history.database import History
from dopusk.daemon.store.recorder import Recorder
from dopusk.simulators.lathe import LOWER_MM, UPPER_MM, Lathe, Process

PARTS_A_DAY, ROUNDS = 1440, 200
ROUTES = "/", "/api/state", "/api/parameters/diameter", "/api/sessions", "/metrics"


def config_in(folder: Path) -> Config:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    diameter = {"lower": LOWER_MM, "upper": UPPER_MM, "usage": "part", "reset_on": "tool"}
    cell, web = {"name": "lathe", "data_dir": folder}, {"listen": f"127.0.0.1:{port}"}
    return Config.model_validate({"cell": cell, "parameters": {"diameter": diameter}, "web": web})


def record_day(config: Config) -> list[Record]:
    lathe, start_ns = Lathe(Process(tool_life=60)), time.time_ns() - 86400 * 10**9
    turned = (lathe.part(index) for index in range(PARTS_A_DAY))
    rows = ({"tool": str(each.tool), "part": str(each.part), "diameter": str(each.diameter_mm)} for each in turned)
    parts = [Part(start_ns + line * 60 * 10**9, "gauge", line, row) for line, row in enumerate(rows)]
    with contextlib.closing(Recorder(config, start_ns)) as recorder:
        recorder.commit(records := [*parts, *recorder.judge(parts)], start_ns)
    return records


def repeat_day(data_dir: Path, day: list[Record], days: int) -> None:
    (first,) = (data_dir / "sessions").iterdir()
    with contextlib.closing(History(data_dir)) as history:
        for number in range(2, days + 1):
            shutil.copy(first, first.with_name(f"{number:06}{first.name[6:]}"))
            history.note(number, day)
            history.save(history.checkpoint._replace(place=history.checkpoint.place._replace(session=number)))


async def answer_ms(client: aiohttp.ClientSession, live: Status, route: str) -> float:
    live.take([Command(0, "adjust", "diameter")])  # so that no chart is served from the last answer
    began_s = time.perf_counter()
    async with client.get(f"http://{live.config.web.listen}{route}", raise_for_status=True) as reply:
        await reply.read()
    return 1000 * (time.perf_counter() - began_s)


async def main(folder: Path) -> None:
    configs = {"day": config_in(folder / "day"), "year": config_in(folder / "year")}
    day = record_day(configs["day"])
    shutil.copytree(folder / "day", folder / "year")
    repeat_day(folder / "year", day, 365)
    async with service(configs["day"]) as one, service(configs["year"]) as other, aiohttp.ClientSession() as client:
        lives = {"day": one, "year": other}
        for live in [one, *[other] * 365]:
            live.take(day)
        await asyncio.sleep(1)
        for route in ROUTES:
            times_ms: dict[str, list[float]] = {name: [] for name in lives}
            is_shared = route == "/api/sessions"  # its answer serves for half a second
            for turn in range(10 if is_shared else ROUNDS):
                await asyncio.sleep(0.6 * is_shared)
                for name, live in sorted(lives.items(), reverse=bool(turn % 2)):
                    times_ms[name].append(await answer_ms(client, live, route))
            day_ms, year_ms = map(statistics.median, times_ms.values())
            figures = {"day_ms": day_ms, "year_ms": year_ms, "ratio": year_ms / day_ms}
            print(json.dumps({"route": route, **{key: round(each, 2) for key, each in figures.items()}}))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        asyncio.run(main(Path(temporary)))
