"""The stand's state machine.

Its invariant: the stand is moving under a watched program, or it is unloaded, or an alert says that it is loaded and
why. A load that the user asked to hold needs no alert.

    AT_REST ──▶ WORKING ──▶ STOPPING ──▶ WEIGHING ──▶ AT_REST ──▶ CLOSED
       │                     │    ▲
       │                     ▼    │
       └──────────────────▶ UNLOADING

The only way back to rest is through WEIGHING, which ends when the load has been found off or has been reported. At
rest the supervision goes on. A latched fault is no state of its own: it closes the way to WORKING, except for a jog
that draws the press back, and leaves the way to UNLOADING open.
"""

from enum import StrEnum


class State(StrEnum):
    """What the stand is doing. The status shows it as `phase`."""

    AT_REST = "at_rest"
    """Nothing moves, and the load is supervised."""

    WORKING = "working"
    """A jog, a homing or a program moves the stand under its guard."""

    STOPPING = "stopping"
    """The axes have been told to stop, and are braking."""

    UNLOADING = "unloading"
    """The press is going back. No fault interrupts that."""

    WEIGHING = "weighing"
    """The load that the motion has left is being measured, reported and recorded."""

    CLOSED = "closed"
    """The daemon is ending, and starts nothing more."""

    @property
    def is_in_motion(self) -> bool:
        """Whether a motion has begun and is not yet over, even if the axes already stand still."""
        return self not in (State.AT_REST, State.CLOSED)


TRANSITIONS = {
    State.AT_REST: {State.WORKING, State.UNLOADING, State.CLOSED},
    State.WORKING: {State.STOPPING},
    State.STOPPING: {State.UNLOADING, State.WEIGHING},
    State.UNLOADING: {State.STOPPING},
    State.WEIGHING: {State.AT_REST},
    State.CLOSED: set(),
}
"""The states that may follow each state. Any other change is a bug, and raises."""
