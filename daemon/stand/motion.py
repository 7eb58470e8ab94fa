"""One motion of the stand: what it is to do, and what has become of it."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from ...core.translation import Text
from ...drivers.tmcl.axis import Axis
from .program_run import Progress

MotionCommand = Literal["jog", "home", "run", "unload"]
"""The commands that move the stand."""

Outcome = Literal["done", "stop", "fault"]
"""How a motion has ended: by itself, by a stop, or by a fault."""


@dataclass(frozen=True)
class MotionPlan:
    """The work that a checked request stands for."""

    work: Callable[[], Awaitable[None]]
    """Moves the axes. Nothing moves until it is called."""

    moves_press: bool

    is_release: bool = False
    """Whether it only draws the press back, which no fault may prevent."""

    progress: Progress | None = None
    """How far a program has come. Other motions have none."""


@dataclass
class Motion:
    """One command, from its start until the stand is at rest again."""

    number: int
    """It counts the motions since the daemon started."""

    command: MotionCommand
    plan: MotionPlan

    axes: Mapping[str, Axis]
    """Those of the connection in which it began. It never goes on in another."""

    stops: int = 0
    """How many stops have come while it lasted."""

    outcome: Outcome | None = None

    failure: Text | None = None
    """The first reason for a fault while it lasted."""

    result_recorded: asyncio.Event = field(default_factory=asyncio.Event)
    """Is set once the monitor's result of a program's trial has been recorded."""

    task: asyncio.Task[None] | None = None
    """What takes the stand through its states and back to rest. A stop or a fault never cancels it."""

    work: asyncio.Task[None] | None = None
    """What moves the stand in the states WORKING and UNLOADING. A stop or a fault ends the work by cancelling it."""

    @property
    def is_unloading_halted(self) -> bool:
        """Whether enough stops have come to halt the unloading.

        For `unload`, one is enough. The first stop of any other motion is what asks for the unloading, so there it
        takes a second.
        """
        stops_needed = 1 if self.command == "unload" else 2
        return self.stops >= stops_needed
