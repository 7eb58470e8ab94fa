"""Inputs that drivers take from devices, files and messages."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .times import Timebase


@dataclass(frozen=True, eq=False)
class Samples:
    """A block of one channel's raw codes. Counters run on within a `stream` and start again in the next.

    `rate_hz` is the nominal rate, or 0 where samples come at no set rate. `bits` is the converter's width, or 0 where
    the device prints numbers. `cold_junction` is, for a thermocouple, the latest code of the channel that measures it.
    """

    channel: str
    stream: int
    first: int
    rate_hz: float
    bits: int
    timebase: Timebase
    codes: np.ndarray
    cold_junction: float | None = None

    @property
    def end(self) -> int:
        return self.first + len(self.codes)

    @property
    def time_ns(self) -> int:
        return self.timebase.time_ns(self.first)

    @property
    def last_ns(self) -> int:
        return self.timebase.time_ns(self.end - 1)

    @property
    def end_ns(self) -> int:
        return self.timebase.time_ns(self.end)

    def times_ns(self) -> np.ndarray:
        return self.timebase.times_ns(self.first, self.end)

    def between(self, first: int, end: int) -> Self:
        if first == self.first and end == self.end:
            return self
        return replace(self, first=first, codes=self.codes[first - self.first : end - self.first])


@dataclass(frozen=True, eq=False)
class Trace:
    """One traverse of a device's stylus, as raw codes. `number` counts the traces in the device's `memory`."""

    time_ns: int
    device: str
    memory: int
    number: int
    step_um: float
    bits: int
    codes: np.ndarray


def stylus_of(device: str) -> str:
    """The name under which a device's traces have their position and their gaps. No channel can have it."""
    return f"{device}/stylus"


@dataclass(frozen=True)
class Gap:
    """Samples that were taken and are not in the journal. `count` is None where nobody can know it."""

    time_ns: int
    end_ns: int
    channel: str
    stream: int
    first: int
    count: int | None
    reason: str


@dataclass(frozen=True)
class Position:
    """Where a channel's record ends: the counter and the time of the next sample."""

    stream: int
    next: int
    time_ns: int


@dataclass(frozen=True)
class Part:
    """One line of a gauge or one row of a table, as text. The monitor reads the numbers.

    `measured_ns` is when it was measured, if its source says so.
    """

    time_ns: int
    device: str
    line: int
    fields: dict[str, str]
    measured_ns: int | None = None


@dataclass(frozen=True)
class Unreadable:
    """A line that could not be split into its columns, kept as it came."""

    time_ns: int
    device: str
    line: int
    text: str
    reason: str


class Change(NamedTuple):
    """One observation of a machine, timed by our clock and by its own. A `value` of None is UNAVAILABLE."""

    time_ns: int
    stamp_ns: int | None
    quantity: str
    value: str | None


@dataclass(frozen=True)
class Observed:
    """What an MTConnect agent has said, up to `position`. After a start or a gap it is all said `afresh`."""

    time_ns: int
    device: str
    position: Position
    changes: tuple[Change, ...]
    afresh: bool = False


def agent_of(device: str) -> str:
    """The name under which an agent has its position and its gaps. No channel can have it."""
    return f"{device}/agent"


@dataclass(frozen=True)
class FileMark:
    """The rows of a file, as far as they have been taken."""

    name: str
    modified_ns: int
    size: int
    digest: str


@dataclass(frozen=True)
class FileIndex:
    """The older files of a folder, as packed entries (see `protocols.ledger.Entry`), oldest first."""

    kept: str = ""
    gone: str = ""
    """Files that had left the folder at the last review. The next review forgets them, unless they are back."""
    unreviewed: int = 0
    """How many entries have been added since the last review."""


@dataclass(frozen=True)
class Taken:
    """Shares a commit with the parts before it, and names their files or the digests of their ids."""

    time_ns: int
    device: str
    files: tuple[FileMark, ...] = ()
    ids: tuple[str, ...] = ()
    floor: tuple[int, int, str] | None = None
    """Only in sessions of the first release: the age up to which files were passed over at the first start."""
    index: FileIndex | None = None
    """Replaces the folder's index. The first one lists the files that are passed over."""
    unfinished_date_ns: int | None = None
    """The date of these files, if more files of the very same date were still waiting."""


Acquired = Samples | Trace | Gap | Observed | Part | Unreadable | Taken
