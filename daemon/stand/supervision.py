"""The standing supervision of the load, which keeps the invariant of states.py whenever the stand is at rest."""

import asyncio
import math
import time
from enum import StrEnum
from typing import Any

from ...core.records import Condition
from ...core.translation import Text, _, quantity
from ...drivers.tmcl.driver import TmclDriver
from ..config.stand import StandSettings
from ..monitor.stand.memory import StandMemory
from .motions import NEAR_STEPS
from .sensors import Sensors

FIRST_READINGS_S = 3.0
"""How long the devices may take to connect and report after the daemon's start."""

_LOOK_S = 0.01
_LASTING_S = 0.25
"""A change at rest must last this long. A knock is then no load, and a sensor that sticks at 0 is found out first."""

_HELD_CREEP = 0.1
"""The share by which a held load may grow, as parts warm up, and still be the one that was asked for."""

_FOUND_AT_START = _("it was so when the daemon started")
_FOUND_AT_REST = _("this came about while the stand was at rest")


class Load(StrEnum):
    """What has been found of the load."""

    OFF = "off"
    HELD = "held"
    ON = "on"
    UNKNOWN = "unknown"
    CHANGING = "changing"
    """The press is moving, or a reading is awaited."""


class LoadSupervisor:
    """Finds whether the press is loaded, keeps that in `memory`, and raises and clears the alert `stand_loaded`.

    `warning` is what that alert has to say now, and None while it is not open.
    """

    def __init__(
        self, driver: TmclDriver, senses: Sensors, stand: StandSettings, memory: StandMemory, warning: Text | None
    ) -> None:
        self.load = Load.CHANGING
        self.warning = warning
        self._driver = driver
        self._senses = senses
        self._stand = stand
        self._memory = memory
        self._cause = _FOUND_AT_START
        self._is_paused = False
        self._is_asked_for = False
        self._settled: Load | None = None
        self._differs_since_s: float | None = None
        self._press_steps: float | None = None
        self._still_since_s = time.monotonic()
        self._awaited_until_s = time.monotonic() + FIRST_READINGS_S

    def pause(self) -> None:
        """A motion begins, and its own guard takes over."""
        self._is_paused = True

    def press_moves(self) -> None:
        """From now on, nothing that was found of the load holds."""
        self.load = Load.CHANGING
        self._memory.is_free = False
        self._memory.held_n = None

    def resume(self, cause: Text, is_still: bool, is_asked_for: bool = False) -> None:
        """A motion is over. `cause` is why a load would be on, and `is_still` whether the axes were seen to stop."""
        settings = self._driver.settings
        press = self._driver.axes.get("press")
        self._is_paused = False
        self._cause = cause
        self._is_asked_for = is_asked_for
        self._settled = None
        self._press_steps = press.counts.position if press and is_still else None
        running_on_s = 0.0
        if settings.press and not is_still:
            running_on_s = settings.heartbeat_ms / 1000 + settings.press.braking_s
        self._await_readings_after(time.monotonic() + running_on_s)

    async def settle(self) -> None:
        """Returns once the load has been found off or has been said, or else a motion has begun."""
        self.review()
        while self.load is Load.CHANGING and not self._is_paused:
            await asyncio.sleep(_LOOK_S)
            self.review()

    def review(self) -> None:
        """Looks at the load once, and says what has to be said."""
        if self._is_paused:
            return
        if not self._driver.settings.press:
            self.load = Load.OFF
            self._clear(_("The stand no longer has a press."))
            return
        self._follow_press()
        load_n = self._senses.load_since(self._still_since_s)
        found = self._find(load_n)
        self.load = found if self._has_lasted(found) else Load.CHANGING
        if self.load is not Load.CHANGING:
            self._conclude(load_n)

    def status(self) -> dict[str, Any] | None:
        if not self._driver.settings.press:
            return None
        return {
            "state": self.load.value,
            "load_n": self._senses.load_since(),
            "held_n": self._memory.held_n,
            "messages": self.warning and self.warning.in_every_language(),
        }

    def _await_readings_after(self, still_since_s: float) -> None:
        patience_s = self._senses.load_patience_s + 2 / self._driver.settings.rate_hz
        self._still_since_s = still_since_s
        self._awaited_until_s = max(self._awaited_until_s, still_since_s + patience_s)

    def _follow_press(self) -> None:
        """Only a reading that was taken after the press last moved tells what load it has left."""
        poll = self._driver.latest_poll
        if not poll or poll.began_s < self._still_since_s:
            return
        counts = poll.counts["press"]
        has_moved = self._press_steps is not None and abs(counts.position - self._press_steps) > NEAR_STEPS
        self._press_steps = counts.position
        if not (has_moved or counts.speed):
            return
        if self.load is Load.OFF or self.load is Load.HELD:
            self._await_readings_after(time.monotonic())
        else:  # a press that never stops must not put the alert off for ever
            self._still_since_s = time.monotonic()

    def _standing_steps(self) -> float | None:
        """Where the press stands, if the controller has confirmed that since it stopped."""
        poll = self._driver.latest_poll
        return poll.counts["press"].position if poll and poll.began_s >= self._still_since_s else None

    def _find(self, load_n: float | None) -> Load:
        is_poll_due = bool(self._driver.axes) and self._standing_steps() is None
        if (load_n is None or is_poll_due) and time.monotonic() < self._awaited_until_s:
            return Load.CHANGING
        if load_n is None:
            return Load.OFF if self._is_known_free() and not self.warning else Load.UNKNOWN
        if abs(load_n) < (self._stand.off_n if self.warning else self._stand.free_n):
            return Load.OFF
        allowed_n = math.inf if self._is_asked_for else 0
        if self._memory.held_n is not None:
            allowed_n = (1 + _HELD_CREEP) * abs(self._memory.held_n) + self._stand.free_n
        return Load.HELD if abs(load_n) < allowed_n and not self.warning else Load.ON

    def _is_known_free(self) -> bool:
        """Whether the press can be taken to be free without its sensor."""
        memory = self._memory
        press = self._driver.settings.press
        steps = self._standing_steps()
        if not press or steps is None or memory.free_steps is None or memory.may_have_slipped:
            return memory.is_free
        steps_past_free = (steps - memory.free_steps) * math.copysign(1, press.mm_per_step)
        return memory.is_free or steps_past_free <= NEAR_STEPS

    def _has_lasted(self, found: Load) -> bool:
        """The first finding after a motion counts at once. One that differs from it must last."""
        if self._settled in (None, found):
            self._differs_since_s = None
            return True
        if self._differs_since_s is None:
            self._differs_since_s = time.monotonic()
        return time.monotonic() - self._differs_since_s >= _LASTING_S

    def _conclude(self, load_n: float | None) -> None:
        if self.load is Load.OFF:
            self._note_free(is_seen=load_n is not None)
        elif self.load is Load.HELD:
            self._memory.is_free = False
            self._memory.held_n = self._memory.held_n or load_n
        else:
            self._warn(load_n)
        if not self.warning:
            self._cause = _FOUND_AT_REST
        self._is_asked_for = False
        self._settled = self.load
        self._differs_since_s = None

    def _note_free(self, is_seen: bool) -> None:
        memory = self._memory
        steps = self._standing_steps()
        memory.held_n = None
        if steps is not None:
            memory.is_free = True
        if steps is not None and is_seen:
            memory.may_have_slipped = False
            if memory.free_steps is None or abs(steps - memory.free_steps) > NEAR_STEPS:
                memory.free_steps = steps
        self._clear(_("The load is off the stand."))

    def _warn(self, load_n: float | None) -> None:
        was_open = bool(self.warning)
        self._memory.is_free = False
        self._memory.held_n = None
        self.warning = _unknown_load(self._cause) if load_n is None else _load_left_on(load_n, self._cause)
        if not was_open:
            self._report(self.warning, is_active=True)

    def _clear(self, words: Text) -> None:
        if self.warning:
            self.warning = None
            self._report(words, is_active=False)

    def _report(self, words: Text, is_active: bool) -> None:
        context = self._driver.context
        context.emit(Condition.saying(context.clock.now_ns(), "stand_loaded", self._driver.name, is_active, words))


def _load_left_on(load_n: float, cause: Text) -> Text:
    load = quantity(load_n, ".4g" if abs(load_n) >= 1000 else ".3g", "N")
    return _(
        "The stand is loaded with {load}: {cause}. Take the load off with `dopusk stand unload`.",
        load=load,
        cause=cause,
    )


def _unknown_load(cause: Text) -> Text:
    return _(
        "The stand may still be loaded, and its load cannot be read: {cause}. Treat the load as on. Check the"
        " load sensor and the controller, and take it off with `dopusk stand unload`.",
        cause=cause,
    )
