"""Makes parts of what a machine's agent has said: which tools cut each one, and how (docs/mtconnect.md)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ....core.records import Change, Observed
from ....core.text import parse_number

ANY_TOOL = ""

_LARGEST_RISE = 10_000
_LARGEST_FIXTURE = 16  # 0, 4, 0, 4 may be two loads of four parts
_REMEMBERED_SPELLS = 1000


def plain(text: str) -> str:
    """Controls write the number 5 as 5.000000 or 005, too."""
    whole, _, fraction = text.strip().partition(".")
    return whole.lstrip("0") or "0" if whole.isdecimal() and not fraction.strip("0") else text.strip()


@dataclass
class Cutting:
    """One tool's work on one part. `sums` has, for each condition, the seconds that it was known and its integral."""

    last_ns: int = 0
    asset: str | None = None
    sums: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def conditions(self) -> dict[str, float]:
        return {name: float(f"{total / seconds:.4g}") for name, (seconds, total) in self.sums.items()}


class Finished(NamedTuple):
    """So many `parts`, the last of which made the counter `number`. If not `seen`, `time_ns` is the earliest.

    `partly` says that a tool may have cut them and yet not be in `tools`.
    """

    time_ns: int
    parts: int
    number: int
    part_id: str | None
    tools: dict[str, Cutting]
    seen: bool
    partly: bool


@dataclass
class Machine:
    """It has been heard up to `heard_ns`. From `blind_ns` on, its counter is unknown.

    `spells` are the times at which a tool began to cut a part, with None for a tool that is not known.
    """

    values: dict[str, str | None] = field(default_factory=dict)
    heard_ns: int = 0
    changed_ns: int = 0
    stamp_ns: int | None = None
    is_lost: bool = False
    blind_ns: int | None = 0
    count: int | None = None
    before_reset: int | None = None
    part_id: str | None = None
    tools: dict[str, Cutting] = field(default_factory=dict)
    partly: bool = True
    spells: list[tuple[int, str | None]] = field(default_factory=list)

    @property
    def reports_execution(self) -> bool:
        return not self.is_lost and bool(self.values.get("execution"))

    def active_spans(self, record: Observed) -> list[tuple[int, int]]:
        """When it ran a program, up to the end of a record that it has not yet taken."""
        if record.afresh:
            return []
        states = [(each.time_ns, each.value) for each in record.changes if each.quantity == "execution"]
        begins = [(self.heard_ns, self.values.get("execution")), *states]
        ends = [*(time_ns for time_ns, _ in states), record.position.time_ns]
        return [(begin, end) for (begin, state), end in zip(begins, ends, strict=True) if state == "ACTIVE"]

    def take(self, record: Observed, rapid_mm_min: float) -> Iterator[Finished]:
        if record.afresh:
            self.values, self.stamp_ns, self.partly = {}, None, True
            self.blind_ns = self.heard_ns if self.blind_ns is None else self.blind_ns
            self._note_spell(self.heard_ns, None)
        for change in record.changes:
            if not record.afresh:
                self._cut_until(change, rapid_mm_min)
            self.values[change.quantity] = change.value
            self.changed_ns, self.stamp_ns = change.time_ns, change.stamp_ns
            if change.quantity == "part_count":
                yield from self._count(change)
            elif change.quantity == "tool" and change.value is None:
                self.partly = True
        self.heard_ns = record.position.time_ns

    def asset_of(self, tool: str | None) -> str | None:
        """On the part that is under way."""
        cutting = self.tools.get(plain(tool or ANY_TOOL))
        return cutting and cutting.asset

    def cut_after(self, time_ns: int) -> bool:
        """A spell is noted only at the change that ends it, so until then an earlier one seems to be the last."""
        return ANY_TOOL in self.tools and self.tools[ANY_TOOL].last_ns >= time_ns

    def shift(self, step_ns: int) -> None:
        self.heard_ns, self.changed_ns = self.heard_ns + step_ns, self.changed_ns + step_ns
        self.blind_ns = self.blind_ns and self.blind_ns + step_ns
        self.spells = [(time_ns + step_ns, tool) for time_ns, tool in self.spells]
        for cutting in self.tools.values():
            cutting.last_ns += step_ns

    def _cut_until(self, change: Change, rapid_mm_min: float) -> None:
        """Durations are by the machine's own clock, which times them better than polling can."""
        if self.stamp_ns is None or change.stamp_ns is None:
            seconds = (change.time_ns - self.changed_ns) / 1e9
        else:
            seconds = (change.stamp_ns - self.stamp_ns) / 1e9
        if seconds <= 0 or (conditions := self._conditions(rapid_mm_min)) is None:
            return
        tool = plain(self.values.get("tool") or "") or None
        if not self.tools or not self.spells or self.spells[-1][1] != tool:
            self._note_spell(self.changed_ns, tool)
        self.part_id = self.values.get("part_id")
        for name in {ANY_TOOL, tool or ANY_TOOL}:
            cutting = self.tools.setdefault(name, Cutting())
            cutting.last_ns = change.time_ns
            cutting.asset = (self.values.get("tool_asset") or cutting.asset) if name else None
            for condition, value in conditions.items():
                known_s, total = cutting.sums.get(condition, (0, 0))
                cutting.sums[condition] = known_s + seconds, total + seconds * value

    def _conditions(self, rapid_mm_min: float) -> dict[str, float] | None:
        """Those that are known, or None if the machine is not cutting."""
        speed, mm_s, feed = (self._size(name) for name in ("speed", "feed_mm_s", "feed_mm_rev"))
        feed_rate = 60 * mm_s if mm_s is not None else feed * speed if feed and speed else None
        is_stopped = self.values.get("execution") not in (None, "ACTIVE") or 0 in (speed, mm_s, feed)
        if is_stopped or (feed_rate or 0) >= rapid_mm_min or all(each is None for each in self.values.values()):
            return None
        feed = feed_rate / speed if feed_rate and speed else feed
        return {name: at for name, at in (("speed", speed), ("feed", feed), ("feed_rate", feed_rate)) if at}

    def _size(self, quantity: str) -> float | None:
        number = parse_number(self.values.get(quantity) or "")
        return None if number is None else abs(number) if abs(number) > 1e-9 else 0

    def _note_spell(self, time_ns: int, tool: str | None) -> None:
        self.spells = [*self.spells[1 - _REMEMBERED_SPELLS :], (time_ns, tool)]

    def _count(self, change: Change) -> Iterator[Finished]:
        number = parse_number(change.value or "")
        if number is None or number < 0:
            self.blind_ns = change.time_ns if self.blind_ns is None else self.blind_ns
            return
        blind_ns, self.blind_ns, number = self.blind_ns, None, int(number)
        if rise := self._rise(number, was_blind=blind_ns is not None):
            seen = blind_ns is None
            time_ns, tools = (change.time_ns, self.tools) if seen else (blind_ns or 0, {})
            yield Finished(time_ns, rise, number, self.part_id if seen else None, tools, seen, self.partly or not seen)
            self.tools, self.part_id = {}, None
            self.partly = not seen or self.values.get("tool") is None

    def _rise(self, number: int, was_blind: bool) -> int:
        """A counter that falls was reset. One that then leaps back had only been forgotten, as by a new adapter."""
        last, self.count = self.count, number
        if last is None or number == last:
            return 0
        may_leap_back = number < last and (was_blind or last > _LARGEST_FIXTURE)
        before, self.before_reset = self.before_reset, last if may_leap_back else None
        if number < last:
            return int(number == 1 and bool(self.tools))
        rise = number - (before if before is not None and last + 1 < before <= number else last)
        return rise if rise <= _LARGEST_RISE else 0
