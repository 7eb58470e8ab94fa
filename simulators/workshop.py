"""Weeks in the life of the simulated lathe: its parts, failures and repairs. It works two shifts a day."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .lathe import Lathe, TurnedPart

_DAY_H = 24
_WORKING_H = 16
"""Two shifts of eight hours, from the start of each day."""
_SECONDS_PER_HOUR = 3600
_REPAIR_SHAPE = 3
"""The shape of the gamma distribution of repair times. With a shape over 1, very short repairs are rare."""


class Stoppage(NamedTuple):
    """One way in which the lathe fails."""

    mtbf_h: float
    """The mean of the working hours between failures, which are exponentially distributed."""
    mttr_h: float
    """The mean time to repair."""


class WorkshopEvent(NamedTuple):
    """A part that is finished, or a failure or a repair that the operator reports."""

    at_h: float
    """The hours since the first day began."""
    what: TurnedPart | Literal["failure", "repaired"]
    cause: str = ""
    """Only of a failure."""


def _usual_modes() -> dict[str, Stoppage]:
    return {"jam": Stoppage(mtbf_h=8, mttr_h=0.2), "spindle": Stoppage(mtbf_h=40, mttr_h=2)}


@dataclass(frozen=True)
class Workshop:
    """The shop around a lathe: its shifts, and the ways in which it fails."""

    modes: Mapping[str, Stoppage] = field(default_factory=_usual_modes)
    """By the names of their causes."""
    seed: int = 0

    def days(self, lathe: Lathe, count: float) -> Iterator[WorkshopEvent]:
        """Yields what happens in `count` days. A part or a repair that has been begun is finished, even after hours."""
        random = np.random.default_rng(self.seed)
        cycle_h = lathe.process.cycle_s / _SECONDS_PER_HOUR
        until_failure_h = {cause: random.exponential(mode.mtbf_h) for cause, mode in self.modes.items()}
        now_h = 0.0
        for index in itertools.count():
            hour_of_day = now_h % _DAY_H
            if hour_of_day >= _WORKING_H:
                now_h += _DAY_H - hour_of_day
            if now_h >= count * _DAY_H:
                return
            work_left_h = cycle_h
            while work_left_h:
                # Work until the part is finished or something fails.
                worked_h = min(work_left_h, *until_failure_h.values())
                now_h += worked_h
                work_left_h -= worked_h
                for cause, mode in self.modes.items():
                    until_failure_h[cause] -= worked_h
                    if until_failure_h[cause] == 0:
                        yield WorkshopEvent(now_h, "failure", cause)
                        now_h += random.gamma(_REPAIR_SHAPE, mode.mttr_h / _REPAIR_SHAPE)
                        until_failure_h[cause] = random.exponential(mode.mtbf_h)
                        yield WorkshopEvent(now_h, "repaired")
            yield WorkshopEvent(now_h, lathe.part(index))
