"""Finding what InfluxDB rejects in a batch, so that everything else arrives."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ....protocols.line_protocol import field_keys, measurement_of, regroup_fields
from ..window import all_of
from .http import ACCEPTED, TOO_LARGE, Reply

_MOST_HALVINGS = 32  # of one group's lines. It finds a few bad ones, and gives up on a group that is bad throughout
_MOST_RETRIED_ALONE = 8  # of the fields that are known to have another type; the others share a request
_CONFLICTS = -1  # in place of a group's number: all fields of another type share one allowance of halvings


class Column(NamedTuple):
    """A field of a measurement. An empty `key` stands for whole lines, whichever fields they have."""

    measurement: str
    key: str = ""

    def __str__(self) -> str:
        return ".".join(filter(None, self))


class Rejected(NamedTuple):
    lines: bytes
    reply: Reply
    columns: list[Column]


@dataclass
class Outcome:
    accepted_lines: int = 0
    rejected: list[Rejected] = field(default_factory=list)
    tried: set[Column] = field(default_factory=set)
    """The measurements that were sent, and the fields that were sent apart."""


class Sorter:
    """Sends one batch. What is rejected is halved: first by groups of lines, then by fields, and then by lines.

    It relies on no wording to find a field, and takes nothing in a rejected request for stored, since servers differ
    in both. `post` gives the server's verdict on some lines.
    """

    def __init__(self, post: Callable[[bytes], Awaitable[Reply]]) -> None:
        self.outcome = Outcome()
        self._post = post
        self._halvings = Counter[int]()

    async def send(
        self, groups: Sequence[bytes], suspects: Collection[Column], conflicts: Sequence[Column], reply: Reply | None
    ) -> None:
        """Each group is of one measurement. `reply` is the verdict on them all together, if there has been one.

        Fields that were rejected before are `suspects`, and go apart from the start. The `conflicts` among them have
        another type in the database; the first of these are the most due for a request of their own.
        """
        self.outcome.tried = {Column(measurement_of(group)) for group in groups}
        groups, apart = await asyncio.to_thread(_take_apart, groups, suspects)
        self.outcome.tried.update(apart)
        known = [column for column in conflicts if column in apart]
        bundles = [[column] for column in known[:_MOST_RETRIED_ALONE]]
        if others := known[_MOST_RETRIED_ALONE:]:
            bundles.append(others)
        jobs = [self._retry_conflicts({column: apart.pop(column) for column in bundle}) for bundle in bundles]
        jobs += [self._send_lines(lines, number) for number, lines in enumerate(apart.values(), len(groups))]
        if groups:
            jobs.append(self._send_groups(groups, range(len(groups)), None if jobs else reply))
        await all_of(jobs)

    async def _retry_conflicts(self, lines_of: dict[Column, bytes]) -> None:
        """A type is fixed only for a stretch of time, or until somebody drops the field, so it is always tried."""
        lines = b"".join(lines_of.values())
        reply = await self._post(lines)
        if reply.is_conflict:
            self.outcome.rejected.append(Rejected(lines, reply, list(lines_of)))
        else:
            await self._send_groups(list(lines_of.values()), range(len(lines_of)), reply)

    async def _send_groups(self, groups: Sequence[bytes], numbers: range, reply: Reply | None = None) -> None:
        lines = b"".join(groups[number] for number in numbers)
        reply = reply or await self._post(lines)
        if reply.status == ACCEPTED or len(numbers) == 1:
            await self._send_lines(lines, numbers[0], reply)
            return
        middle = len(numbers) // 2
        await all_of(self._send_groups(groups, half) for half in (numbers[:middle], numbers[middle:]))

    async def _send_lines(self, lines: bytes, group: int, reply: Reply | None = None) -> None:
        reply = reply or await self._post(lines)
        if reply.status == ACCEPTED:
            self.outcome.accepted_lines += lines.count(b"\n")
            return
        halves = _halves_by_lines(lines)
        if reply.status == TOO_LARGE and halves:
            await all_of(self._send_lines(half, group) for half in halves)
            return
        keys = [""] if reply.is_about_age else await asyncio.to_thread(field_keys, lines)
        allowance = _CONFLICTS if reply.is_conflict else group
        if len(keys) > 1:
            halves = await asyncio.to_thread(_halves_by_fields, lines, keys)
        elif halves and self._halvings[allowance] < _MOST_HALVINGS:
            self._halvings[allowance] += 1
        else:
            self.outcome.rejected.append(Rejected(lines, reply, [Column(measurement_of(lines), *keys)]))
            return
        await all_of(self._send_lines(half, group) for half in halves)


def _take_apart(groups: Sequence[bytes], suspects: Collection[Column]) -> tuple[list[bytes], dict[Column, bytes]]:
    """The groups without the suspect fields, and the lines of each of these."""
    rest: list[bytes] = []
    apart: dict[Column, bytes] = {}
    for group in groups:
        measurement = measurement_of(group)
        keys = {key for name, key in suspects if name == measurement and key and f"{key}=".encode() in group}
        parts = regroup_fields(group, {key: key for key in keys}) if keys else {None: group}
        for key, lines in parts.items():
            if key is None:
                rest.append(lines)
            else:
                column = Column(measurement, key)
                apart[column] = apart.get(column, b"") + lines
    return rest, apart


def _halves_by_fields(lines: bytes, keys: Sequence[str]) -> list[bytes]:
    return list(regroup_fields(lines, dict.fromkeys(keys[: len(keys) // 2], "first")).values())


def _halves_by_lines(lines: bytes) -> list[bytes]:
    """Empty if there is only one line."""
    middle = lines.rfind(b"\n", 0, len(lines) // 2) + 1 or lines.index(b"\n") + 1
    return [lines[:middle], lines[middle:]] if middle < len(lines) else []
