"""The standing supervision of the load, which keeps the invariant of states.py whenever the stand is at rest."""

import asyncio
import math
import time
from enum import StrEnum

from ...core.records import Condition
from ...core.translation import Text, _, quantity
from ...drivers.tmcl.driver import TmclDriver
from ..config.stand import StandSettings
from ..monitor.stand.memory import StandMemory
from .moves import NEAR_STEPS
from .sensors import Sensors

FIRST_READINGS_S = 3.0
"""How long the devices may take to connect and report after the daemon's start."""

_LOOK_S = 0.01
"""The pause between two looks while a finding is awaited."""

_LASTING_S = 0.25
"""A change at rest must last this long. A knock is then no load, and a sensor that sticks at 0 is found out first."""

_HELD_CREEP_SHARE = 0.1
"""The share by which a held load may grow, as parts warm up, and still be the one that was asked for."""

_AWAITED_POLLS = 2
"""The wait for the controller, in polls: the one that may be under way, and a whole new one."""

_FOUR_DIGITS_FROM_N = 1000
"""A load is stated in three digits, and from here on in four, since three would need an exponent."""

_FOUND_AT_START = _("it was so when the daemon started")
_FOUND_AT_REST = _("this came about while the stand was at rest")


class LoadState(StrEnum):
    """What has been found of the load."""

    OFF = "off"
    """The press is free."""

    HELD = "held"
    """A jog has put the load on, as the user asked."""

    ON = "on"
    """There is a load that nobody asked for."""

    UNKNOWN = "unknown"
    """The load cannot be read, and the press is not known to be free."""

    CHANGING = "changing"
    """The press is moving, or a reading is awaited."""


class LoadSupervisor:
    """Finds whether the press is loaded, keeps that in `memory`, and raises and clears the alert `stand_loaded`."""

    def __init__(
        self, driver: TmclDriver, sensors: Sensors, stand: StandSettings, memory: StandMemory, warning: Text | None
    ) -> None:
        self.load = LoadState.CHANGING
        self.warning = warning
        """What that alert has to say now, and None while it is not open."""
        self._driver = driver
        self._sensors = sensors
        self._stand = stand
        self._memory = memory
        self._cause = _FOUND_AT_START
        """The reason that the alert would give for a load."""
        self._is_paused = False
        self._is_asked_for = False
        """Whether the motion that has just ended was meant to leave a load on."""
        self._settled: LoadState | None = None
        """The last finding that was acted on, or None if there has been none since the last motion."""
        self._differs_since_s: float | None = None
        """Since when the findings have differed from that one."""
        self._press_steps: float | None = None
        """Where the press was last seen, in microsteps."""
        self._still_since_s = time.monotonic()
        """Readings and polls from before this moment do not count, since the press may have moved after them."""
        self._awaited_until_s = time.monotonic() + FIRST_READINGS_S
        """Until then, a missing reading or poll is waited for. Afterwards the load is judged without it."""

    @property
    def held_n(self) -> float | None:
        """The load that is held at the user's request, if any is."""
        return self._memory.held_n

    def pause(self) -> None:
        """Suspends the supervision, as a motion begins and its own guard takes over."""
        self._is_paused = True

    def press_moves(self) -> None:
        """Forgets all that was found of the load, since the press is about to move."""
        self.load = LoadState.CHANGING
        self._memory.is_free = False
        self._memory.held_n = None

    def resume(self, cause: Text, is_still: bool, is_asked_for: bool = False) -> None:
        """Takes the supervision up again after a motion.

        `cause` is why a load would be on, `is_still` whether the axes were seen to stop, and `is_asked_for` whether
        the motion was meant to leave a load on.
        """
        settings = self._driver.settings
        press = self._driver.axes.get("press")
        self._is_paused = False
        self._cause = cause
        self._is_asked_for = is_asked_for
        self._settled = None
        self._press_steps = press.counts.position if press and is_still else None
        running_on_s = 0.0  # how long the press may still move, if only the heartbeat stops it
        if settings.press and not is_still:
            running_on_s = settings.heartbeat_ms / 1000 + settings.press.braking_s
        self._await_readings_after(time.monotonic() + running_on_s)

    async def settle(self) -> None:
        """Returns once the load has been found off or has been reported, or else a motion has begun."""
        self.review()
        while self.load is LoadState.CHANGING and not self._is_paused:
            await asyncio.sleep(_LOOK_S)
            self.review()

    def review(self) -> None:
        """Looks at the load once, and brings the memory and the alert into line with what it finds."""
        if self._is_paused:
            return
        if not self._driver.settings.press:
            self.load = LoadState.OFF
            self._clear(_("The stand no longer has a press."))
            return
        self._follow_press()
        load_n = self._sensors.load_since(self._still_since_s)
        found = self._find(load_n)
        self.load = found if self._has_lasted(found) else LoadState.CHANGING
        if self.load is not LoadState.CHANGING:
            self._conclude(load_n)

    def _await_readings_after(self, still_since_s: float) -> None:
        """Discounts what was read before this moment, and gives the sensor and the controller time to report anew."""
        patience_s = self._sensors.load_patience_s + _AWAITED_POLLS / self._driver.settings.rate_hz
        self._still_since_s = still_since_s
        self._awaited_until_s = max(self._awaited_until_s, still_since_s + patience_s)

    def _follow_press(self) -> None:
        """Notices a press that moves, since only a reading from after that tells what load it has left."""
        poll = self._driver.latest_poll
        if not poll or poll.began_s < self._still_since_s:
            return
        counts = poll.counts["press"]
        has_moved = self._press_steps is not None and abs(counts.position - self._press_steps) > NEAR_STEPS
        self._press_steps = counts.position
        if not (has_moved or counts.speed):
            return
        if self.load is LoadState.OFF or self.load is LoadState.HELD:
            self._await_readings_after(time.monotonic())
        else:  # a press that never stops must not put the alert off for ever
            self._still_since_s = time.monotonic()

    def _standing_steps(self) -> float | None:
        """Where the press stands, if the controller has confirmed that since it stopped."""
        poll = self._driver.latest_poll
        if not poll or poll.began_s < self._still_since_s:
            return None
        return poll.counts["press"].position

    def _find(self, load_n: float | None) -> LoadState:
        """What the load is at this moment, given its reading if there is one. Only a reading can end an open alert."""
        is_poll_due = bool(self._driver.axes) and self._standing_steps() is None
        is_report_due = load_n is None or is_poll_due
        if is_report_due and time.monotonic() < self._awaited_until_s:
            return LoadState.CHANGING
        if load_n is None:
            return LoadState.OFF if self._is_known_free() and not self.warning else LoadState.UNKNOWN
        if self.warning:
            return LoadState.OFF if abs(load_n) < self._stand.off_n else LoadState.ON
        if abs(load_n) < self._stand.free_n:
            return LoadState.OFF
        return LoadState.HELD if abs(load_n) < self._most_held_n() else LoadState.ON

    def _most_held_n(self) -> float:
        """The load under which it is the one that the user asked for."""
        if self._memory.held_n is not None:
            return (1 + _HELD_CREEP_SHARE) * abs(self._memory.held_n) + self._stand.free_n
        return math.inf if self._is_asked_for else 0

    def _is_known_free(self) -> bool:
        """Whether the press can be taken to be free without its sensor."""
        memory = self._memory
        press = self._driver.settings.press
        steps = self._standing_steps()
        if not press or steps is None or memory.free_steps is None or memory.may_have_slipped:
            return memory.is_free
        steps_past_free = (steps - memory.free_steps) * math.copysign(1, press.mm_per_step)
        return steps_past_free <= NEAR_STEPS  # another program may have moved the press since it was found free

    def _has_lasted(self, found: LoadState) -> bool:
        """Whether a finding counts. The first after a motion does at once, and one that differs from it must last."""
        if self._settled in (None, found):
            self._differs_since_s = None
            return True
        if self._differs_since_s is None:
            self._differs_since_s = time.monotonic()
        return time.monotonic() - self._differs_since_s >= _LASTING_S

    def _conclude(self, load_n: float | None) -> None:
        """Acts on the finding in `load`."""
        if self.load is LoadState.OFF:
            self._note_free(is_seen=load_n is not None)
        elif self.load is LoadState.HELD:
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
        """Notes that the load is off. The press's place is kept as a free one only if the sensor has seen that."""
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
        """Raises the alert, or only brings `warning` up to date if it is open already."""
        was_open = bool(self.warning)
        self._memory.is_free = False
        self._memory.held_n = None
        self.warning = _describe_unknown_load(self._cause) if load_n is None else _describe_load(load_n, self._cause)
        if not was_open:
            self._report(self.warning, is_active=True)

    def _clear(self, text: Text) -> None:
        if self.warning:
            self.warning = None
            self._report(text, is_active=False)

    def _report(self, text: Text, is_active: bool) -> None:
        context = self._driver.context
        context.emit(Condition.saying(context.clock.now_ns(), "stand_loaded", self._driver.name, is_active, text))


def _describe_load(load_n: float, cause: Text) -> Text:
    spec = ".4g" if abs(load_n) >= _FOUR_DIGITS_FROM_N else ".3g"
    load = quantity(load_n, spec, "N")
    return _(
        "The stand is loaded with {load}: {cause}. Take the load off with `dopusk stand unload`.",
        load=load,
        cause=cause,
    )


def _describe_unknown_load(cause: Text) -> Text:
    return _(
        "The stand may still be loaded, and its load cannot be read: {cause}. Treat the load as on. Check the"
        " load sensor and the controller, and take it off with `dopusk stand unload`.",
        cause=cause,
    )
