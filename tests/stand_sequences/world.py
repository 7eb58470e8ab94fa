"""What the virtual world and the real one share: the simulated stand's truth, and the faults that it can suffer."""

import asyncio
import math
import time

from dopusk.protocols.tmcl import Op
from dopusk.simulators.friction import Pair
from dopusk.simulators.stand import CONTACT_MM, PRESS_STEPS_PER_MM

_PAIR = Pair()


class Cable:
    """The controller as its link shows it. `how` is None, "unplugged", "hung", or "mute" if only replies are lost."""

    def __init__(self, controller):
        self.controller = controller
        self.epoch = controller.epoch
        self.how = None

    def receive(self, data, now_s):
        self.controller.receive(data if self.how in (None, "mute") else b"", now_s)

    def transmit(self, now_s):
        data = self.controller.transmit(now_s)
        return b"" if self.how else data


class World:
    """The simulated stand, and whatever owns it.

    With `has_daemon`, one daemon serves all commands. Without, each command that finds none runs its own.
    """

    slack_s = 0.0
    """What every wait is given besides, for a machine that is busy."""

    def __init__(self, controller, has_daemon):
        self.controller = controller
        self.has_daemon = has_daemon
        self.cable = Cable(controller)
        self.box_fault = None
        self.extra_load_n = 0
        self.journal_fails = False
        self.breaches = []
        self.disturbed_s = -math.inf
        self.started_s = -math.inf
        self.was_killed = False
        """Whether no daemon has started since one was killed, so that nobody could have said anything."""
        self.peak_since_command_n = 0
        self.press_has_moved = False
        controller.on_request = self._note_request

    def press_load_n(self):
        return _PAIR.load_n(self.controller.motors[1].position / PRESS_STEPS_PER_MM - CONTACT_MM)

    def load_n(self):
        return self.press_load_n() + self.extra_load_n

    def knowable_load_n(self):
        """A load from outside can be known only to a running daemon with a working sensor."""
        return self.load_n() if self.has_daemon and not self.box_fault else self.press_load_n()

    def is_still(self):
        return not any(motor.speed for motor in self.controller.motors)

    def can_speak(self):
        """Whether an alert could have been raised."""
        return not (self.was_killed or self.journal_fails)

    def spawn(self, job):
        return asyncio.create_task(job)

    def begin_command(self, kind):
        if kind not in ("stop", "reset"):
            self.peak_since_command_n = 0
            self.press_has_moved = False

    def repair(self):
        """Ends every lasting fault."""
        if self.cable.how or self.box_fault or self.extra_load_n or self.journal_fails:
            self.cable.how = None
            self.box_fault = None
            self.extra_load_n = 0
            self.journal_fails = False
            self._disturb()

    async def suffer(self, fault, how=None, motor=0, load_n=0):
        """Brings about one of the script's faults."""
        match fault:
            case "link":
                self.cable.how = how
            case "box":
                self.box_fault = how
            case "both_hang":
                self.cable.how = "hung"
                self.box_fault = "silent"
            case "restart":
                self.controller.restart()
            case "stall":
                self.controller.motors[motor].stall()
            case "extra_load":
                self.extra_load_n = load_n
            case "journal":
                self.journal_fails = True
            case "hold_up":
                self.hold_up()
            case "kill":
                await self.kill()
        self._disturb()

    def _disturb(self):
        self.disturbed_s = time.monotonic()

    def _note_request(self, request):
        if (request.op, request.motor) == (Op.MOVE, 1):
            self.press_has_moved = True
        if request.op == Op.STOP and self.press_has_moved:
            self.peak_since_command_n = max(self.peak_since_command_n, self.press_load_n())
