"""Plays a script on a world, and judges it by the simulator's true load and motion.

A world is the simulated stand with some kind of owner: see virtual.py and real.py.
"""

import asyncio
import time
from collections import Counter

from .script import FAULTS, MAX_LOAD_N, VIRTUAL_FAULTS

LOADED_N = 0.01 * MAX_LOAD_N + 0.5
"""The manual's default for `unloaded_n`, and the sensor's noise."""

_LOOK_S = 0.05
_COMMANDS = "run", "jog", "home", "unload", "stop", "reset"
_LONGEST_COMMAND_S = 90
"""A program gives its load 60 s to settle."""
_NOTICING_S = 1.0
"""The time that a change at rest may take to be said: a stale sensor's 0.3 s, then 0.25 s for it to last."""
_FIRST_READINGS_S = 3.0
_RUNNING_ON_S = 0.7
"""The heartbeat's 0.5 s, and the braking."""


class BrokenInvariantError(AssertionError):
    pass


class Player:
    """Gives a script's requests and faults to a world, and raises `BrokenInvariantError` at the first breach."""

    def __init__(self, world):
        self.counts = Counter()
        self._world = world
        self._commands = set()
        self._is_faultless = True
        self._stops = 0

    async def play(self, script):
        await self._world.begin()
        for action in script:
            await self._act(action)
            if action.pause_s is None:
                await self._check_at_rest()
            else:
                await self._world.pause(action.pause_s, self._commands)
        await self._check_at_rest()
        await self._check_way_out()
        self.counts["alerts"] = self._world.load_report().alerts_raised

    async def _act(self, action):
        world = self._world
        if action.kind in _COMMANDS:
            self.counts["requests"] += 1
            self._stops += action.kind == "stop"
            self._commands.add(world.spawn(self._command(action)))
        elif action.kind == "shut_down":
            self._stops += 1
            await world.shut_down()
        elif action.kind == "repair":
            world.repair()
        elif action.kind in (*FAULTS, *VIRTUAL_FAULTS):
            self.counts["faults"] += 1
            self._is_faultless = False
            await world.suffer(action.kind, **action.keys)

    async def _command(self, action):
        """With sound equipment, an overload or a single stop of a program must end with the load off."""
        world = self._world
        stops = self._stops
        was_at_rest = len([each for each in self._commands if not each.done()]) == 1
        problem = await world.command(action.kind, action.keys) or ""
        is_motion = action.kind != "reset"  # which is refused in the same words, and moves nothing
        is_overloaded = is_motion and "over its limit" in problem and world.peak_since_command_n > MAX_LOAD_N
        is_stopped_program = action.kind == "run" and "was stopped" in problem
        is_alone = all(each.done() or each is asyncio.current_task() for each in self._commands)
        is_promised = self._is_faultless and was_at_rest and is_alone and self._stops - stops < 2
        if is_promised and (is_overloaded or is_stopped_program) and world.press_has_moved:
            self.counts["promised unloadings"] += 1
            self._require(world.load_n() < LOADED_N, f"{action} has left the load on")

    async def _check_at_rest(self):
        """Once every command has ended, the stand must come to rest, and be unloaded or say that it is not."""
        world = self._world
        async with asyncio.timeout(_LONGEST_COMMAND_S):
            await asyncio.gather(*self._commands)
            self._commands.clear()
            await world.come_to_rest()
        await self._within(
            _RUNNING_ON_S + world.slack_s, world.is_still, "the stand moves, and no command is under way"
        )
        if not world.can_speak():
            return
        self.counts["checks"] += 1
        self.counts["checks under load"] += world.load_n() >= LOADED_N
        due_s = max(world.disturbed_s + _NOTICING_S, world.started_s + _FIRST_READINGS_S + _NOTICING_S)
        patience_s = max(due_s - time.monotonic(), 0) + world.slack_s if world.has_daemon else 0
        await self._within(patience_s, self._is_unloaded_or_said, "the stand is loaded, and nothing says so")

    def _is_unloaded_or_said(self):
        load_n = self._world.knowable_load_n()
        return load_n < LOADED_N or self._world.load_report().accounts_for(load_n)

    async def _check_way_out(self):
        """With everything repaired, `unload` takes any load off and ends the alert. So crying wolf does not pass."""
        world = self._world
        world.repair()
        await world.reconnect()
        problem = await world.command("unload", {})
        self._require(not problem, f"unload has failed: {problem}")
        self._require(world.load_n() < LOADED_N, "unload has left the load on")
        await self._within(world.slack_s, lambda: not world.load_report().alert, "the alert stays with the load off")
        self._require(world.controller.eeprom_writes <= 1, "the heartbeat was written more than once")
        self._require(not world.breaches, ", ".join(world.breaches))

    async def _within(self, patience_s, holds, breach):
        deadline_s = time.monotonic() + patience_s
        while not holds():
            self._require(time.monotonic() < deadline_s, breach)
            await asyncio.sleep(_LOOK_S)

    def _require(self, holds, breach):
        if not holds:
            raise BrokenInvariantError(f"{breach} (the true load is {self._world.load_n():.1f} N)")
