"""Finding what InfluxDB rejects in a batch, so that everything else arrives."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ....protocols.line_protocol import field_keys, measurement_of, regroup_fields
from ..window import all_of
from .http import ACCEPTED, TOO_LARGE, Reply

_MOST_HALVINGS = 32
"""How often one group's lines are halved. That finds a few bad ones, and gives up on a group that is bad throughout."""

_MOST_RETRIED_ALONE = 8
"""How many of the fields that are known to have another type get a request of their own. The others share one."""

_CONFLICTS = -1
"""This stands in for a group's number, so that all fields of another type share one allowance of halvings."""


class Column(NamedTuple):
    """A field of a measurement."""

    measurement: str
    key: str = ""
    """An empty one stands for whole lines, whichever fields they have."""

    def __str__(self) -> str:
        return f"{self.measurement}.{self.key}" if self.key else self.measurement


class Rejected(NamedTuple):
    """Lines that the server will not take, its verdict on them, and the fields that are to blame."""

    lines: bytes
    reply: Reply
    columns: list[Column]

    @property
    def line_count(self) -> int:
        return self.lines.count(b"\n")


@dataclass
class Outcome:
    """What became of the lines of one batch."""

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
        """Sends the groups of lines until each line is accepted or rejected, and leaves the result in `outcome`.

        Each group is of one measurement. `reply` is the verdict on them all together, if there has been one.
        Fields that were rejected before are `suspects`, and go apart from the start. The `conflicts` among them have
        another type in the database; the first of these are the most due for a request of their own.
        """
        self.outcome.tried = {Column(measurement_of(group)) for group in groups}
        rest, lines_by_suspect = await asyncio.to_thread(_take_apart, groups, suspects)
        self.outcome.tried.update(lines_by_suspect)

        jobs = []
        present_conflicts = [column for column in conflicts if column in lines_by_suspect]
        for bundle in _bundles(present_conflicts):
            lines_by_conflict = {column: lines_by_suspect.pop(column) for column in bundle}
            jobs.append(self._retry_conflicts(lines_by_conflict))
        for number, lines in enumerate(lines_by_suspect.values(), start=len(rest)):  # each is a group of its own
            jobs.append(self._send_lines(lines, number))
        if rest:
            is_taken_apart = bool(jobs)  # the verdict on the whole then says nothing about the rest
            jobs.append(self._send_groups(rest, range(len(rest)), None if is_taken_apart else reply))
        await all_of(jobs)

    async def _retry_conflicts(self, lines_of: dict[Column, bytes]) -> None:
        """Tries fields again that had another type.

        A type is fixed only for a span of time, or until somebody drops the field, so it is always tried.
        """
        lines = b"".join(lines_of.values())
        reply = await self._post(lines)
        if reply.is_conflict:
            self.outcome.rejected.append(Rejected(lines, reply, list(lines_of)))
        else:
            await self._send_groups(list(lines_of.values()), range(len(lines_of)), reply)

    async def _send_groups(self, groups: Sequence[bytes], numbers: range, reply: Reply | None = None) -> None:
        """Sends the groups with these numbers, and halves them if they are rejected. `reply` is their verdict."""
        lines = b"".join(groups[number] for number in numbers)
        reply = reply or await self._post(lines)
        if reply.status == ACCEPTED or len(numbers) == 1:
            await self._send_lines(lines, numbers[0], reply)
            return
        middle = len(numbers) // 2
        await all_of(self._send_groups(groups, half) for half in (numbers[:middle], numbers[middle:]))

    async def _send_lines(self, lines: bytes, group: int, reply: Reply | None = None) -> None:
        """Sends lines of one group. If they are rejected, it halves them until the bad ones are found."""
        reply = reply or await self._post(lines)
        if reply.status == ACCEPTED:
            self.outcome.accepted_lines += lines.count(b"\n")
            return
        halves = _halves_by_lines(lines)
        if reply.status == TOO_LARGE and halves:
            await all_of(self._send_lines(half, group) for half in halves)
            return
        # Lines that are too old are rejected whole, so no field is to blame.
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


def _bundles(conflicts: Sequence[Column]) -> list[Sequence[Column]]:
    """Shares the fields out among requests: one each for the first few, and one for all the others."""
    bundles: list[Sequence[Column]] = [[column] for column in conflicts[:_MOST_RETRIED_ALONE]]
    if others := conflicts[_MOST_RETRIED_ALONE:]:
        bundles.append(others)
    return bundles


def _take_apart(groups: Sequence[bytes], suspects: Collection[Column]) -> tuple[list[bytes], dict[Column, bytes]]:
    """Gives the groups without the suspect fields, and the lines of each of these."""
    rest: list[bytes] = []
    lines_by_suspect: dict[Column, bytes] = {}
    for group in groups:
        measurement = measurement_of(group)
        suspect_keys = [each.key for each in suspects if each.measurement == measurement and each.key]
        present_keys = [key for key in suspect_keys if f"{key}=".encode() in group]
        if not present_keys:
            rest.append(group)
            continue
        for key, lines in regroup_fields(group, {key: key for key in present_keys}).items():
            if key is None:
                rest.append(lines)
            else:
                column = Column(measurement, key)
                lines_by_suspect[column] = lines_by_suspect.get(column, b"") + lines
    return rest, lines_by_suspect


def _halves_by_fields(lines: bytes, keys: Sequence[str]) -> list[bytes]:
    """Splits each line in two: one with the first half of the keys, and one with the others."""
    first_half = dict.fromkeys(keys[: len(keys) // 2], "first")
    return list(regroup_fields(lines, first_half).values())


def _halves_by_lines(lines: bytes) -> list[bytes]:
    """Splits the lines near their middle. It gives nothing if there is only one."""
    newline = lines.rfind(b"\n", 0, len(lines) // 2)
    if newline < 0:  # the first line reaches past the middle
        newline = lines.index(b"\n")
    middle = newline + 1
    return [lines[:middle], lines[middle:]] if middle < len(lines) else []
