"""All the cells, the most urgent first. The terminal, the page and `--json` are views of one snapshot."""

import logging
import time
from collections import Counter
from typing import Any

from ..core.records import iso_time
from ..daemon.status.summary import MOST_BYTES, printable
from .cell import Cell, time_left

MOST_CELLS = 2000

# Each group, with its rank. A cell that has no forecast yet is no more urgent than one with little time left.
_RANKS = {"alarm": 0, "warning": 1, "silent": 2, "unknown": 3, "fine": 3}

log = logging.getLogger(__name__)


class Fleet:
    def __init__(self, url: str, silent_after_s: float) -> None:
        self.url, self._silent_after_s = url, silent_after_s
        self.connected = False
        self.problem: str | None = None
        self._lost_s: float | None = None
        self._cells: dict[str, Cell] = {}
        self._ignored, self._is_full = 0, False

    def take(self, topic: str, payload: bytes, retained: bool = False) -> None:
        _, name, rest = topic.split("/", 2)
        cell = self._cells.get(name)
        if not payload and rest in ("status", "summary"):
            self._cells.pop(name, None)
            self._is_full &= cell is None
        elif cell and cell.has_heartbeat and rest not in ("status", "summary"):
            pass  # its summary says the same
        elif not name or len(payload) > MOST_BYTES or any(each != printable(each, 100) for each in topic.split("/")):
            self._ignored += 1
        elif not cell and len(self._cells) >= MOST_CELLS:
            self._is_full = True
        elif cell or payload:
            cell = cell or Cell()
            try:
                cell.take(rest, payload, retained)
                self._cells[name] = cell
            except ValueError:
                self._ignored += 1

    def caught_up(self) -> None:
        if self.problem:
            log.info("%s is back", self.url)
        self.connected, self.problem, self._lost_s = True, None, None

    def lose(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("no connection to %s, and will keep trying: %s", self.url, problem)
        self.connected, self.problem, self._lost_s = False, problem, self._lost_s or time.monotonic()

    def snapshot(self) -> dict[str, Any]:
        """While the broker is away, time stands still for the cells: it is not they that have fallen silent."""
        now_s, ranked = time.monotonic(), []
        for name, cell in self._cells.items():
            summary = cell.summary()
            presence = cell.presence(summary, self._lost_s or now_s, self._silent_after_s)
            group = "silent" if presence["presence"] in ("offline", "silent") else summary.condition
            urgency = _RANKS[group], _RANKS[summary.condition], presence["presence"] == "idle", *time_left(summary)
            ranked.append(
                (urgency, name, {"cell": name, "group": group, **presence, **summary.model_dump(mode="json")})
            )
        cells = [row for *_, row in sorted(ranked)]
        counts = Counter(row["group"] for row in cells)
        return {
            "time": iso_time(time.time_ns()),
            "broker": {
                "url": self.url,
                "connected": self.connected,
                "problem": self.problem,
                "lost_for_s": self._lost_s and round(now_s - self._lost_s, 1),
            },
            "counts": {group: counts[group] for group in _RANKS},
            "ignored": self._ignored,
            "full": self._is_full,
            "cells": cells,
        }
