"""The recent samples of a channel, kept for as long as a window or a cut may need them."""

import base64
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from ....core.records import Gap, Position, Samples
from ....protocols import record_codec

_MOST_SAMPLES = 1 << 23
_MOST_BLOCKS = 10_000
"""These bound the memory when a cut never ends. The first is nearly three minutes at 50 kHz."""

_LONG_AGO_NS = -(2**62)


def _block_to_json(block: Samples) -> list[str]:
    kind, channel, body = record_codec.encode(block)
    return [kind, channel, base64.b64encode(body).decode()]


def _block_from_json(saved: Any) -> Any:
    kind, channel, body = saved
    return record_codec.decode(kind, channel, base64.b64decode(body))


def _stored_as_in_the_journal(*_: object) -> core_schema.CoreSchema:
    writer = core_schema.plain_serializer_function_ser_schema(_block_to_json)
    return core_schema.no_info_plain_validator_function(_block_from_json, serialization=writer)


_StoredBlock = Annotated[Samples, GetPydanticSchema(_stored_as_in_the_journal)]


class Fault(NamedTuple):
    """A time in which a channel's samples are missing ("gap") or cannot be believed ("stuck")."""

    first_ns: int
    end_ns: int
    flag: str


@dataclass
class SampleBuffer:
    """A channel's recent blocks. Whatever it does not hold before `position` lies in one of its `faults`, as a gap."""

    position: Position | None = None
    """How far the channel has come."""
    blocks: list[_StoredBlock] = field(default_factory=list)
    count: int = 0
    """The samples in all the blocks."""
    faults: list[Fault] = field(default_factory=list)

    def goes_back(self, block: Samples) -> bool:
        """Whether a new block is earlier than the last one, because the clock was set back."""
        return bool(self.blocks) and block.time_ns <= self.blocks[-1].last_ns

    def add(self, record: Samples | Gap) -> None:
        position = self.position
        if position is None:
            self._add_gap(_LONG_AGO_NS, record.time_ns)
        elif (position.stream, position.next) != (record.stream, record.first):
            self._add_gap(position.time_ns, record.time_ns)
        if isinstance(record, Samples):
            self.blocks.append(record)
            self.count += len(record.codes)
            self.position = Position(record.stream, record.end, record.end_ns)
        else:
            self._add_gap(record.time_ns, record.end_ns)
            self.position = Position(record.stream, record.first + (record.count or 0), record.end_ns)

    def forget(self, before_ns: int) -> None:
        """Drops older blocks. The last sample before that time stays, since a slow channel holds its value."""
        blocks = self.blocks
        has_dropped = False
        while len(blocks) > 1 and (blocks[1].time_ns < before_ns or self._is_too_long):
            self.count -= len(blocks.pop(0).codes)
            has_dropped = True
        self.faults = [each for each in self.faults[-_MOST_BLOCKS:] if each.end_ns >= before_ns]
        if has_dropped and blocks[0].time_ns >= before_ns:  # some that were still needed have gone
            self._add_gap(_LONG_AGO_NS, blocks[0].time_ns)

    def reaches(self, end_ns: int) -> bool:
        return self.position is not None and self.position.time_ns >= end_ns

    def flag(self, first_ns: int, end_ns: int, kind: str) -> str | None:
        """`kind`, if a fault of that kind touches the time. What has not arrived yet counts as a gap."""
        is_missing = kind == "gap" and not self.reaches(end_ns)
        touched = any(each.flag == kind and each.first_ns < end_ns and first_ns < each.end_ns for each in self.faults)
        return kind if is_missing or touched else None

    def read(self, first_ns: int, end_ns: int) -> list[Samples]:
        """The samples from `first_ns` up to `end_ns`, which is left out."""
        pieces = (block.between(_counter_at(block, first_ns), _counter_at(block, end_ns)) for block in self.blocks)
        return [piece for piece in pieces if len(piece.codes)]

    def last_before(self, time_ns: int) -> list[Samples]:
        """The last sample before that time as one block, or no block if there is none."""
        for block in reversed(self.blocks):
            end = _counter_at(block, time_ns)
            if end > block.first:
                return [block.between(end - 1, end)]
        return []

    @property
    def _is_too_long(self) -> bool:
        return self.count > _MOST_SAMPLES or len(self.blocks) > _MOST_BLOCKS

    def _add_gap(self, first_ns: int, end_ns: int) -> None:
        """A gap that goes on from the last one is joined to it."""
        last = self.faults[-1] if self.faults else None
        if last and last.flag == "gap" and first_ns <= last.end_ns <= end_ns:
            first_ns = min(first_ns, self.faults.pop().first_ns)
        self.faults.append(Fault(first_ns, end_ns, "gap"))


def _counter_at(block: Samples, time_ns: int) -> int:
    """The first of the block's counters whose time is not before this one."""
    if time_ns <= block.time_ns:
        return block.first
    if time_ns > block.last_ns:
        return block.end
    return block.first + bisect_left(range(block.first, block.end), time_ns, key=block.timebase.time_ns)
