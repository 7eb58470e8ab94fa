"""The recent samples of a channel, kept for as long as a window or a cut may need them."""

import base64
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator

from ....core.records import Gap, Position, Samples
from ....protocols import record_codec

_MOST_SAMPLES, _MOST_BLOCKS = 1 << 23, 10_000
_LONG_AGO = -(2**62)


def _to_json(block: Samples) -> list[str]:
    kind, channel, body = record_codec.encode(block)
    return [kind, channel, base64.b64encode(body).decode()]


def _from_json(saved: Any) -> Any:
    kind, channel, body = saved
    return record_codec.decode(kind, channel, base64.b64decode(body))


class Fault(NamedTuple):
    first_ns: int
    end_ns: int
    flag: str


@dataclass
class Tape:
    """Whatever it does not hold before `position` lies in one of its `faults`, as a gap."""

    position: Position | None = None
    blocks: list[Annotated[Samples, PlainValidator(_from_json), PlainSerializer(_to_json)]] = field(
        default_factory=list
    )
    count: int = 0
    faults: list[Fault] = field(default_factory=list)

    def goes_back(self, block: Samples) -> bool:
        return bool(self.blocks) and block.time_ns <= self.blocks[-1].last_ns

    def add(self, record: Samples | Gap) -> None:
        at = self.position
        if at is None or (at.stream, at.next) != (record.stream, record.first):
            self._add_gap(at.time_ns if at else _LONG_AGO, record.time_ns)
        if isinstance(record, Samples):
            self.blocks.append(record)
            self.count += len(record.codes)
            self.position = Position(record.stream, record.end, record.end_ns)
        else:
            self._add_gap(record.time_ns, record.end_ns)
            self.position = Position(record.stream, record.first + (record.count or 0), record.end_ns)

    def forget(self, before_ns: int) -> None:
        """The last sample before that time stays, since a slow channel holds its value until the next."""
        blocks, dropped = self.blocks, False
        while len(blocks) > 1 and (
            blocks[1].time_ns < before_ns or self.count > _MOST_SAMPLES or len(blocks) > _MOST_BLOCKS
        ):
            self.count -= len(blocks.pop(0).codes)
            dropped = True
        self.faults = [each for each in self.faults[-_MOST_BLOCKS:] if each.end_ns >= before_ns]
        if dropped and blocks[0].time_ns >= before_ns:  # it had grown too long
            self._add_gap(_LONG_AGO, blocks[0].time_ns)

    def _add_gap(self, first_ns: int, end_ns: int) -> None:
        last = self.faults[-1] if self.faults else None
        if last and last.flag == "gap" and first_ns <= last.end_ns <= end_ns:
            first_ns = min(first_ns, self.faults.pop().first_ns)
        self.faults.append(Fault(first_ns, end_ns, "gap"))

    def reaches(self, end_ns: int) -> bool:
        return self.position is not None and self.position.time_ns >= end_ns

    def flag(self, first_ns: int, end_ns: int, kind: str) -> str | None:
        missing = kind == "gap" and not self.reaches(end_ns)
        touched = any(each.flag == kind and each.first_ns < end_ns and first_ns < each.end_ns for each in self.faults)
        return kind if missing or touched else None

    def read(self, first_ns: int, end_ns: int) -> list[Samples]:
        pieces = (block.between(_counter_at(block, first_ns), _counter_at(block, end_ns)) for block in self.blocks)
        return [piece for piece in pieces if len(piece.codes)]

    def last_before(self, time_ns: int) -> list[Samples]:
        for block in reversed(self.blocks):
            if (end := _counter_at(block, time_ns)) > block.first:
                return [block.between(end - 1, end)]
        return []


def _counter_at(block: Samples, time_ns: int) -> int:
    """The first of the block's counters whose time is not before this one."""
    if time_ns <= block.time_ns:
        return block.first
    if time_ns > block.last_ns:
        return block.end
    return block.first + bisect_left(range(block.first, block.end), time_ns, key=block.timebase.time_ns)
