"""All the cells of a plant, ranked by urgency. The terminal, the page and `--json` are views of one snapshot."""

import logging
import time
from collections import Counter
from typing import Any, NamedTuple

from ..core.records import iso_time
from ..daemon.status.summary import MOST_BYTES, printable
from .cell import Cell, least_left_first
from .payloads import MAX_NAME_LENGTH

MOST_CELLS = 2000
"""The most cells that are followed, so that junk on a shared broker cannot use up the memory."""

_RANK_OF_GROUP = {"alarm": 0, "warning": 1, "silent": 2, "unknown": 3, "fine": 3}
"""The order of the groups. A cell that has no forecast yet is no more urgent than one with little time left."""

_WHOLE_CELL_TOPICS = ("status", "summary")
"""The topics that speak for the whole cell. Clearing either of them removes it."""

log = logging.getLogger(__name__)


class _Urgency(NamedTuple):
    """A sort key that puts the most urgent cell first."""

    group_rank: int
    condition_rank: int
    """Orders the silent cells by what they last said."""

    is_idle: bool
    left: tuple[float, ...]
    name: str


class Fleet:
    """What has been heard from every cell on a broker, and the state of the connection to it."""

    def __init__(self, url: str, silent_after_s: float) -> None:
        self.url = url
        self.connected = False
        self.problem: str | None = None
        self._silent_after_s = silent_after_s
        self._lost_at_s: float | None = None
        self._cells: dict[str, Cell] = {}
        self._ignored_messages = 0
        self._is_full = False

    def take(self, topic: str, payload: bytes, retained: bool = False) -> None:
        """Takes in a message of a topic dopusk/<cell>/…. One that is junk is only counted."""
        _, name, subtopic = topic.split("/", 2)
        cell = self._cells.get(name)
        if subtopic in _WHOLE_CELL_TOPICS:
            if not payload:
                self._remove(name)
                return
        elif cell and cell.has_heartbeat:
            return  # its summary says the same

        if not name or len(payload) > MOST_BYTES or not _is_printable(topic):
            self._ignored_messages += 1
        elif cell:
            self._deliver(name, cell, subtopic, payload, retained)
        elif len(self._cells) >= MOST_CELLS:
            self._is_full = True
        elif payload:
            self._deliver(name, Cell(), subtopic, payload, retained)

    def caught_up(self) -> None:
        """Notes that the broker is connected, and has sent all its retained messages."""
        if self.problem:
            log.info("%s is back", self.url)
        self.connected = True
        self.problem = None
        self._lost_at_s = None

    def lose(self, problem: str) -> None:
        """Notes that the broker has been lost, or still cannot be reached."""
        if problem != self.problem:
            log.warning("no connection to %s, and will keep trying: %s", self.url, problem)
        self.connected = False
        self.problem = problem
        if self._lost_at_s is None:
            self._lost_at_s = time.monotonic()

    def snapshot(self) -> dict[str, Any]:
        """The plant as it is now, in the form of the JSON that docs/plant.md describes."""
        now_s = time.monotonic()
        if self._lost_at_s is None:
            cells = self._ranked_cells(now_s)
            lost_for_s = None
        else:
            # While the broker is away, time stands still for the cells: it is not they that have fallen silent.
            cells = self._ranked_cells(self._lost_at_s)
            lost_for_s = round(now_s - self._lost_at_s, 1)
        counts = Counter(cell["group"] for cell in cells)
        return {
            "time": iso_time(time.time_ns()),
            "broker": {"url": self.url, "connected": self.connected, "problem": self.problem, "lost_for_s": lost_for_s},
            "counts": {group: counts[group] for group in _RANK_OF_GROUP},
            "ignored": self._ignored_messages,
            "full": self._is_full,
            "cells": cells,
        }

    def _remove(self, name: str) -> None:
        if self._cells.pop(name, None):
            self._is_full = False

    def _deliver(self, name: str, cell: Cell, subtopic: str, payload: bytes, retained: bool) -> None:
        """Gives a message to its cell. A new cell is kept only if its first message is usable."""
        try:
            cell.take(subtopic, payload, retained)
        except ValueError:
            self._ignored_messages += 1
        else:
            self._cells[name] = cell

    def _ranked_cells(self, now_s: float) -> list[dict[str, Any]]:
        """The snapshot's entry for each cell, the most urgent first."""
        entries: dict[_Urgency, dict[str, Any]] = {}
        for name, cell in self._cells.items():
            summary = cell.summary()
            presence = cell.presence(summary, now_s, self._silent_after_s)
            group = "silent" if presence["presence"] in ("offline", "silent") else summary.condition
            urgency = _Urgency(
                group_rank=_RANK_OF_GROUP[group],
                condition_rank=_RANK_OF_GROUP[summary.condition],
                is_idle=presence["presence"] == "idle",
                left=least_left_first(summary),
                name=name,
            )
            entries[urgency] = {"cell": name, "group": group, **presence, **summary.model_dump(mode="json")}
        return [entries[urgency] for urgency in sorted(entries)]


def _is_printable(topic: str) -> bool:
    """Whether every level of a topic can be shown as it is: none is too long, or holds a control character."""
    return all(level == printable(level, MAX_NAME_LENGTH) for level in topic.split("/"))
