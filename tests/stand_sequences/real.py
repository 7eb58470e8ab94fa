"""The `dopusk` command and its daemon as processes, on the simulators behind ptys, in real time."""

import asyncio
import contextlib
import signal
import subprocess
import time

import tomli_w

from dopusk.core.errors import OperationError
from dopusk.core.records import Alert, StandEvent
from dopusk.daemon.control.client import ask_daemon
from tests.support.cell import DOPUSK, Cell
from tests.support.stand import Rig
from tests.support.waiting import eventually

from .load_report import LoadReport
from .player import Player
from .script import MAX_LOAD_N
from .world import World


def play_really(script, folder, has_daemon):
    """Plays a script in real time, and returns what the player has counted."""

    async def play():
        with contextlib.ExitStack() as stack:
            world = RealWorld(Cell(folder, stack), has_daemon)
            player = Player(world)
            try:
                await player.play(script)
            finally:
                await world.end()
        return player.counts

    return asyncio.run(play())


class RealWorld(World):
    """The stand behind ptys, owned by real `dopusk` processes."""

    slack_s = 3.0

    def __init__(self, cell, has_daemon):
        self._cell = cell
        self._rig = Rig(cell)
        super().__init__(self._rig.controller, has_daemon)
        self._rig.cable.device = self.cable
        cell.config["stand"]["max_load_n"] = MAX_LOAD_N
        cell.save()
        self._daemon = None
        self._processes = set()
        self._programs = 0

    def load_report(self):
        return LoadReport(self._cell.records(Alert | StandEvent))

    def press_load_n(self):
        return self._rig.pair.load_n - self._rig.pair.extra_load_n

    async def begin(self):
        if self.has_daemon:
            await self._start_daemon()
            await self.reconnect()

    async def pause(self, seconds, commands):
        """A process takes long to start, so the time after a command counts from when the stand moves."""
        await asyncio.sleep(0)
        await eventually(lambda: all(each.done() for each in commands) or self._is_moving(), 60)
        await asyncio.sleep(seconds)

    async def command(self, kind, keys):
        self.begin_command(kind)
        if kind in ("stop", "reset") and self._status():
            return await asyncio.to_thread(self._ask_for_problem, kind)  # as the page does, with no time to start
        if self._processes and not self._status():
            return "another command's daemon is starting or ending"
        is_own = not self._status()
        arguments = [DOPUSK, "stand", kind, *self._arguments(keys), "-c", self._cell.path]
        process = await asyncio.create_subprocess_exec(*arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        self._processes.add(process)
        _, errors = await process.communicate()
        self._processes.discard(process)
        if b"Traceback" in errors:
            self.breaches.append(errors.decode())
        if is_own and process.returncode >= 0:
            self.was_killed = False
        if not process.returncode:
            return None
        return errors.decode() or "it was killed"

    async def come_to_rest(self):
        await eventually(lambda: not self._is_moving())

    async def reconnect(self):
        if self.has_daemon:
            await asyncio.sleep(max(self.disturbed_s + self.slack_s - time.monotonic(), 0))
            await eventually(lambda: (status := self._status()) and not status["problem"])

    async def shut_down(self):
        await self._signal(signal.SIGTERM)

    async def kill(self):
        await self._signal(signal.SIGKILL)

    async def end(self):
        processes = list(self._processes)
        if self._daemon:
            processes.insert(0, self._daemon)
        for process in processes:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    def _disturb(self):
        super()._disturb()
        rig = self._rig
        rig.cable.plugged = self.cable.how != "unplugged"
        rig.box_cable.plugged = self.box_fault != "silent"
        rig.pair.frozen = {"load"} if self.box_fault == "frozen" else set()
        rig.pair.extra_load_n = self.extra_load_n

    async def _signal(self, number):
        owners = [self._daemon] if self.has_daemon else list(self._processes)
        for process in owners:
            with contextlib.suppress(ProcessLookupError):
                process.send_signal(number)
            self.was_killed |= await process.wait() < 0
        if self.has_daemon:
            await eventually(lambda: not self._processes)
            await self._start_daemon()

    async def _start_daemon(self):
        with (self._cell.folder / "log").open("a") as log:
            self._daemon = await asyncio.create_subprocess_exec(
                DOPUSK, "run", "-c", self._cell.path, stdout=log, stderr=log
            )
        await eventually(self._status, 60)
        self.started_s = time.monotonic()
        self.was_killed = False

    def _arguments(self, keys):
        if "program" in keys:
            self._programs += 1
            path = self._cell.folder / f"program-{self._programs}.toml"
            path.write_text(tomli_w.dumps(keys["program"]))
            return [path]
        if "axis" in keys:
            speed = ["--speed", str(keys["speed_mm_s"])] if "speed_mm_s" in keys else []
            return [keys["axis"], f"--by={keys['by_mm']}", *speed]
        return []

    def _ask_for_problem(self, command):
        try:
            ask_daemon(self._cell.data_dir, {"action": "stand", "command": command})
        except OperationError as error:
            return str(error)
        return None

    def _status(self):
        with contextlib.suppress(OperationError):
            return ask_daemon(self._cell.data_dir, {"action": "stand", "command": "status"})
        return None

    def _is_moving(self):
        status = self._status()
        return bool(status) and status["phase"] not in ("at_rest", "closed")
