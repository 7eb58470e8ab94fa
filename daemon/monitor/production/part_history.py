"""The parts that one parameter's tool has cut, each with its edge, its usage and its conditions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ....core.text import is_missing, parse_number
from ...config.parameters import ParameterSettings
from .machine import ANY_TOOL, Finished, plain

REMEMBERED_PARTS = 1000

_SAME_SETTING = 0.02


class Made(NamedTuple):
    """`edge` counts the runs, and `place` all parts. `cut_ns` is when the tool left the part. A `doubt` bars a join."""

    time_ns: int
    cut_ns: int
    place: int
    ids: tuple[str, ...]
    edge: int
    run: str | None
    usage: float
    conditions: dict[str, float]
    doubt: str | None = None


@dataclass
class PartHistory:
    """`source` names the machine and the tool. `changes_ns` are reported changes that no part has been cut after yet.

    `asset` is the machine's own name for the edge. `taken` is the last part that was joined in order.
    """

    source: str
    parts: list[Made] = field(default_factory=list)
    edge: int = 1
    asset: str | None = None
    run: str | None = None
    usage: float = 0.0
    conditions: dict[str, float] = field(default_factory=dict)
    cuts_every_part: bool = False
    changes_ns: list[int] = field(default_factory=list)
    adjustments: list[tuple[int, float | None]] = field(default_factory=list)
    taken: int = 0

    def is_outdated(self, part: Made, asset_now: str | None) -> bool:
        """Whether the edge has been changed or corrected since it cut the part."""
        is_replaced = part.edge < self.edge or (None not in (asset_now, self.asset) and asset_now != self.asset)
        return is_replaced or bool(self.changes_ns or self.adjustments)

    def take_finished(self, finished: Finished, tool: str | None) -> None:
        cutting = finished.tools.get(plain(tool) if tool else ANY_TOOL)
        self.cuts_every_part = bool(cutting) or (finished.partly and self.cuts_every_part)
        doubt = (
            None if cutting else f"tool {tool} was not seen to cut its part" if tool else "its part was not seen cut"
        )
        cut_ns = cutting.last_ns if cutting else finished.time_ns
        if cutting:
            self._change_edge(cut_ns, cutting.asset)
            self.run = self.run or f"{self.asset or (f'T{tool}' if tool else '')}#{self.edge}"
        conditions = self._steadied(cutting.conditions if cutting else {})
        self.usage += self.cuts_every_part * max(finished.parts - REMEMBERED_PARTS, 0)
        for number in range(finished.number - min(finished.parts, REMEMBERED_PARTS) + 1, finished.number + 1):
            self.usage += self.cuts_every_part
            ids = str(number), plain(finished.part_id or "")
            self._add(finished.time_ns, cut_ns, ids, conditions, doubt)

    def take_line(self, time_ns: int, fields: Mapping[str, str], settings: ParameterSettings) -> None:
        """A part that a device such as a PLC has printed. An empty cell is as it was on the line before."""
        if settings.tool and plain(fields.get("tool", "")) != plain(settings.tool):
            return
        name, usage = fields.get(settings.reset_on or "", ""), parse_number(fields.get(settings.usage or "", ""))
        if usage is not None and usage < self.usage:
            self.changes_ns.append(time_ns)
        self._change_edge(time_ns, None if is_missing(name) else name)
        self.run, self.usage = self.asset, self.usage + 1 if usage is None else usage
        numbers = {factor: parse_number(fields.get(factor, "")) for factor in settings.factors}
        self.conditions |= {factor: at for factor, at in numbers.items() if at is not None}
        self._add(time_ns, time_ns, (plain(fields.get(settings.join_on or "", "")),), dict(self.conditions), None)

    def shift(self, step_ns: int) -> None:
        self.parts = [
            each._replace(time_ns=each.time_ns + step_ns, cut_ns=each.cut_ns + step_ns) for each in self.parts
        ]
        self.changes_ns = [time_ns + step_ns for time_ns in self.changes_ns]
        self.adjustments = [(time_ns + step_ns, amount) for time_ns, amount in self.adjustments]

    def _change_edge(self, cut_ns: int, asset: str | None) -> None:
        """A report and a new asset id before the same part are one change."""
        is_reported = any(time_ns <= cut_ns for time_ns in self.changes_ns)
        self.changes_ns = [time_ns for time_ns in self.changes_ns if time_ns > cut_ns]
        is_renamed = asset not in (None, self.asset)
        if is_reported or (is_renamed and self.asset):
            self.edge, self.usage, self.run = self.edge + 1, 0.0, None
        if is_renamed:
            self.asset = self.run = asset

    def _steadied(self, conditions: Mapping[str, float]) -> dict[str, float]:
        """Means of measured speeds wander a little, and the models would take every part for a new setting."""
        for name, value in conditions.items():
            if abs(value - self.conditions.get(name, 0)) > _SAME_SETTING * value:
                self.conditions[name] = value
        return {name: self.conditions[name] for name in conditions}

    def _add(
        self, time_ns: int, cut_ns: int, ids: tuple[str, ...], conditions: dict[str, float], doubt: str | None
    ) -> None:
        place = self.parts[-1].place + 1 if self.parts else 1
        self.parts.append(Made(time_ns, cut_ns, place, ids, self.edge, self.run, self.usage, conditions, doubt))
        del self.parts[:-REMEMBERED_PARTS]
