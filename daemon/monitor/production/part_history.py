"""The parts that one parameter's tool has cut, each with its edge, its usage and its conditions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ....core.text import is_missing, parse_number
from ...config.parameters import ParameterSettings
from .machine import ANY_TOOL, FinishedParts, plain
from .readings import numbers_in

REMEMBERED_PARTS = 1000
"""A measurement that comes later than so many parts finds its own no more."""

_MOST_COMMANDS = 100
"""Of each kind, that wait for their first part. It bounds the state while a machine stands."""

_SAME_SETTING = 0.02
"""A mean speed or feed that is within this fraction of the last one is taken for the same setting."""


class MadePart(NamedTuple):
    """A part as one tool has cut it."""

    time_ns: int
    """When the machine counted it."""
    cut_ns: int
    """When the tool left it."""
    place: int
    """Its number among all the parts of this history."""
    ids: tuple[str, ...]
    """The texts by which a gauge may name it."""
    edge: int
    """The number of the cutting edge, which goes up with each tool change."""
    run: str | None
    usage: float
    conditions: dict[str, float]
    doubt: str | None = None
    """Why no measurement may be joined to it, if so."""


@dataclass
class PartHistory:
    """The recent parts of one tool, and the state of its present edge."""

    source: str
    """The machine and the tool."""
    parts: list[MadePart] = field(default_factory=list)
    edge: int = 1
    asset: str | None = None
    """The machine's own name for the present edge."""
    run: str | None = None
    usage: float = 0.0
    conditions: dict[str, float] = field(default_factory=dict)
    cuts_every_part: bool = False
    """Whether the tool cut the last part that was seen, so that it is taken to have cut those that were not."""
    changes_ns: list[int] = field(default_factory=list)
    """The times of the reported tool changes after which no part has been cut yet."""
    corrections: list[tuple[int, float | None]] = field(default_factory=list)
    """The times and amounts of the reported corrections after which no part has been measured yet."""
    last_in_order: int = 0
    """The place of the last part that was joined by its order."""

    def with_id(self, key: str) -> MadePart | None:
        return next((part for part in reversed(self.parts) if key and key in part.ids), None)

    def last_until(self, time_ns: int) -> MadePart | None:
        return next((part for part in reversed(self.parts) if part.time_ns <= time_ns), None)

    def first_from(self, time_ns: int) -> MadePart | None:
        return next((part for part in self.parts if part.time_ns >= time_ns), None)

    def has_part_from(self, time_ns: int) -> bool:
        return bool(self.parts) and self.parts[-1].time_ns >= time_ns

    def take_next_in_order(self) -> MadePart | None:
        """The oldest part that has not been given out by this method yet."""
        part = next((part for part in self.parts if part.place > self.last_in_order), None)
        if part:
            self.last_in_order = part.place
        return part

    def is_outdated(self, part: MadePart, present_asset: str | None) -> bool:
        """Whether the edge has been changed or corrected since it cut the part."""
        has_other_asset = None not in (present_asset, self.asset) and present_asset != self.asset
        return part.edge < self.edge or has_other_asset or bool(self.changes_ns or self.corrections)

    def note_tool_change(self, time_ns: int) -> None:
        self.changes_ns = [*self.changes_ns, time_ns][-_MOST_COMMANDS:]

    def note_correction(self, time_ns: int, amount: float | None) -> None:
        self.corrections = [*self.corrections, (time_ns, amount)][-_MOST_COMMANDS:]

    def take_corrections_before(self, part: MadePart) -> tuple[float | None, ...]:
        """Gives the amounts of the corrections that were made before the part was cut, and forgets them."""
        amounts = []
        while self.corrections and self.corrections[0][0] <= part.cut_ns:
            _, amount = self.corrections.pop(0)
            amounts.append(amount)
        return tuple(amounts)

    def take_finished(self, finished: FinishedParts, tool: str | None) -> None:
        """Adds the parts that an agent has counted."""
        cutting = finished.tools.get(plain(tool) if tool else ANY_TOOL)
        self.cuts_every_part = bool(cutting) or (finished.is_partly_seen and self.cuts_every_part)
        if cutting:
            doubt = None
            cut_ns = cutting.last_ns
            self._change_edge(cut_ns, cutting.asset)
            tool_name = f"T{tool}" if tool else ""
            self.run = self.run or f"{self.asset or tool_name}#{self.edge}"
        else:
            doubt = f"tool {tool} was not seen to cut its part" if tool else "its part was not seen cut"
            cut_ns = finished.time_ns
        conditions = self._steadied(cutting.conditions if cutting else {})
        remembered = min(finished.parts, REMEMBERED_PARTS)
        usage_of_a_part = 1 if self.cuts_every_part else 0
        self.usage += usage_of_a_part * (finished.parts - remembered)
        for number in range(finished.number - remembered + 1, finished.number + 1):
            self.usage += usage_of_a_part
            ids = str(number), plain(finished.part_id or "")
            self._add(finished.time_ns, cut_ns, ids, conditions, doubt)

    def take_line(self, time_ns: int, fields: Mapping[str, str], settings: ParameterSettings) -> None:
        """Adds a part that a device such as a PLC has printed. An empty cell is as it was on the line before."""
        if settings.tool and plain(fields.get("tool", "")) != plain(settings.tool):
            return
        name = fields.get(settings.reset_on or "", "")
        usage = parse_number(fields.get(settings.usage or "", ""))
        if usage is not None and usage < self.usage:
            self.changes_ns.append(time_ns)
        self._change_edge(time_ns, None if is_missing(name) else name)
        self.run = self.asset
        self.usage = self.usage + 1 if usage is None else usage
        self.conditions |= numbers_in(fields, settings.factors)
        part_id = plain(fields.get(settings.join_on or "", ""))
        self._add(time_ns, time_ns, (part_id,), dict(self.conditions), doubt=None)

    def shift(self, step_ns: int) -> None:
        """Follows a step of the clock."""
        self.parts = [
            each._replace(time_ns=each.time_ns + step_ns, cut_ns=each.cut_ns + step_ns) for each in self.parts
        ]
        self.changes_ns = [time_ns + step_ns for time_ns in self.changes_ns]
        self.corrections = [(time_ns + step_ns, amount) for time_ns, amount in self.corrections]

    def _change_edge(self, cut_ns: int, asset: str | None) -> None:
        """Begins a new edge if a change was reported or the asset is another. Both before one part are one change."""
        is_reported = any(time_ns <= cut_ns for time_ns in self.changes_ns)
        self.changes_ns = [time_ns for time_ns in self.changes_ns if time_ns > cut_ns]
        is_renamed = asset not in (None, self.asset)
        if is_reported or (is_renamed and self.asset):
            self.edge += 1
            self.usage = 0.0
            self.run = None
        if is_renamed:
            self.asset = asset
            self.run = asset

    def _steadied(self, conditions: Mapping[str, float]) -> dict[str, float]:
        """Means of measured speeds vary a little, and the models would take every part for a new setting."""
        for name, value in conditions.items():
            if abs(value - self.conditions.get(name, 0)) > _SAME_SETTING * value:
                self.conditions[name] = value
        return {name: self.conditions[name] for name in conditions}

    def _add(
        self, time_ns: int, cut_ns: int, ids: tuple[str, ...], conditions: dict[str, float], doubt: str | None
    ) -> None:
        place = self.parts[-1].place + 1 if self.parts else 1
        self.parts.append(MadePart(time_ns, cut_ns, place, ids, self.edge, self.run, self.usage, conditions, doubt))
        del self.parts[:-REMEMBERED_PARTS]
