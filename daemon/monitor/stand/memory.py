"""What the monitor remembers of the test stand, so that the next start knows how it was left."""

from dataclasses import dataclass, field, fields

from ....core.records import StandEvent


@dataclass
class StandMemory:
    """What is known of the stand. Its events carry all of this as `memory`, and the defaults say that nothing is."""

    controller_mark: int | None = None
    """The number that was left in the controller's RAM. If it has gone, so have the positions."""

    is_displaced: bool = False
    """Whether a screw may stand away from 0, so that a restart of the controller would shift its travel."""

    free_steps: float | None = None
    """Where the press was last seen to stand free, in microsteps, which no change of the config can shift."""

    may_have_slipped: bool = False
    """Whether the controller has reported a fault since then, so that being at that place proves nothing."""

    is_free: bool = False
    """Whether the press was found free and has not been moved since."""

    held_n: float | None = None
    """The load that a jog has put on at the user's request."""

    def take(self, event: StandEvent) -> None:
        known = event.detail.get("memory", {})
        for each in fields(self):
            if each.name in known:
                setattr(self, each.name, known[each.name])


@dataclass
class StandState:
    """How the stand was left."""

    is_moving: bool = False
    """Whether a motion has begun and not come to rest."""
    memory: StandMemory = field(default_factory=StandMemory)

    def take(self, event: StandEvent) -> None:
        self.memory.take(event)
        if event.event in ("jog", "home", "run", "unload"):
            self.is_moving = True
        elif event.event in ("rest", "reset"):
            self.is_moving = False
