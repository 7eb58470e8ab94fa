"""What a watched folder costs when it holds many old files:  python benchmarks/folder.py [FILES]"""

import asyncio
import contextlib
import json
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from dopusk.core.records import Part, Record
from dopusk.daemon.config.model import load_config
from dopusk.daemon.service import service
from dopusk.daemon.store.database import Place
from dopusk.daemon.store.history.database import Checkpoint, History
from dopusk.daemon.store.listing import sessions_in
from dopusk.daemon.store.reader import SessionReader

CONFIG = '[cell]\nname = "a"\n[devices.cmm]\ndriver = "folder"\npath = "in"\ncolumns = ["d"]\nearlier_files = 300\n'
IDLE_S = 10


def write(folder: Path, number: int) -> None:
    (folder / "in" / f"result-{number:06}.csv").write_text(f"part;d\n{number};{number}\n")


async def watch(folder: Path, number: int) -> None:
    taken: asyncio.Queue[Part] = asyncio.Queue()

    async def seconds_until(number: int) -> float:
        began_s = time.monotonic()
        write(folder, number)
        while (await taken.get()).fields["d"] != str(number):
            pass
        return time.monotonic() - began_s

    def listen(records: Sequence[Record]) -> None:
        for record in records:
            if isinstance(record, Part):
                taken.put_nowait(record)

    async with service(load_config(folder / "dopusk.toml"), [listen]):
        first_s, next_s = await seconds_until(number), await seconds_until(number + 1)
        began_s = time.process_time()
        await asyncio.sleep(IDLE_S)
        share = (time.process_time() - began_s) / IDLE_S
    print(
        f"a new file is taken in {first_s:.1f} s at the start and in {next_s:.1f} s later; then {share:.0%} of a core"
    )


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        ((folder := Path(name)) / "in").mkdir()
        (folder / "dopusk.toml").write_text(CONFIG)
        for number in range(count):
            write(folder, number)
        for number in count, count + 2:
            asyncio.run(watch(folder, number))
        with SessionReader(list(sessions_in(folder / "data").values())[-1]) as reader:
            state = reader.header.monitor
        print(f"the state holds {len(json.dumps(state['facts']['deduplication'])) / 1000:.0f} kB for it")
        with contextlib.closing(History(folder / "data")) as history:
            began_s = time.perf_counter()
            history.save(Checkpoint(Place(0, 0), json.dumps(state).encode()))
            print(f"a checkpoint takes {1000 * (time.perf_counter() - began_s):.0f} ms")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50_000)
