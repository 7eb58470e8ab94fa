"""What a cell's records say, gathered for its report."""

import itertools
import math
from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..analysis.tolerance import FloatArray
from ..core.records import (
    Alert,
    Assessment,
    CellFigures,
    Command,
    Downtime,
    Gap,
    Measurement,
    ModelVersion,
    Record,
    Report,
    Skipped,
    TrialResult,
    iso_time,
)
from ..daemon.config.model import Config
from .figures import MOST_POINTS

Reading = tuple[int, str | None, float, float, str | None]
"""The time, run, usage, value and flag of a measurement."""


class Life(NamedTuple):
    name: str | None
    times_ns: np.ndarray
    usage: FloatArray
    values: FloatArray

    @property
    def extremes(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())


class Series:
    """One parameter. `told` is a change of tool or an adjustment since its `latest` assessment."""

    def __init__(self) -> None:
        self.times_ns, self.usage, self.values = array("q"), array("d"), array("d")
        self.flags: Counter[str] = Counter()
        self.chances: deque[tuple[int, float, float]] = deque(maxlen=MOST_POINTS)
        self.latest: Assessment | None = None
        self.model: ModelVersion | None = None
        self.told: Command | None = None
        self.flagged_since = 0
        self.changes_ns: list[int] = []
        self._starts: list[tuple[int, str | None]] = []

    def add(self, readings: Iterable[Reading]) -> None:
        """A run ends as in the monitor, with a new name or a usage that is back at its first."""
        starts, usages = self._starts, self.usage
        for time_ns, run, usage, value, flag in readings:
            if flag:
                self.flags[flag] += 1
                self.flagged_since += 1
                continue
            if not starts or run != starts[-1][1] or usage <= usages[starts[-1][0]] < usages[-1]:
                starts.append((len(usages), run))
            self.times_ns.append(time_ns)
            usages.append(usage)
            self.values.append(value)
            self.flagged_since = 0

    def lives(self) -> list[Life]:
        columns, names = [np.asarray(each) for each in (self.times_ns, self.usage, self.values)], dict(self._starts)
        edges = sorted({*names, *np.searchsorted(columns[0], self.changes_ns, "right").tolist(), len(self.values)})
        lives, name = [], None
        for start, end in itertools.pairwise(edges):
            name = names.get(start, name)
            lives.append(Life(name, *(each[start:end] for each in columns)))
        return lives


@dataclass
class Account:
    """A table is not `timed`. `absent` says, for a parameter, why this source cannot hold it.

    `alerts` has each one as it was raised and as it stands, and `gaps` their number, samples and seconds.
    """

    config: Config
    timed: bool = True
    absent: dict[str, str] = field(default_factory=dict)
    series: defaultdict[str, Series] = field(default_factory=lambda: defaultdict(Series))
    alerts: dict[str, tuple[Alert, Alert]] = field(default_factory=dict)
    gaps: dict[tuple[str, str], tuple[int, float, float]] = field(default_factory=dict)
    entries: list[Command | Report] = field(default_factory=list)
    outages: list[Downtime] = field(default_factory=list)
    trials: list[TrialResult] = field(default_factory=list)
    figures: CellFigures | None = None
    down: str | None = None
    skipped: int = 0
    first_skipped: str = ""

    def take(self, records: Iterable[Record]) -> None:
        for record in records:
            match record:
                case Measurement():
                    self.series[record.parameter].add(
                        [(record.time_ns, record.run, record.usage, record.value, record.flag)]
                    )
                case Assessment():
                    series = self.series[record.parameter]
                    series.latest, series.told = record, None
                    if record.probability is not None:
                        series.chances.append((record.time_ns, record.usage, record.probability))
                case ModelVersion():
                    self.series[record.parameter].model = record
                case Alert():
                    raised, before = self.alerts.get(record.id, (record, record))
                    self.alerts[record.id] = raised, record if before.state != "cleared" else before
                case Command(action="tool_change" | "adjust"):
                    self.entries.append(record)
                    series = self.series[record.about]
                    series.told = record
                    series.changes_ns += [record.time_ns] * (record.action == "tool_change")
                case Report() | Command():
                    self.entries.append(record)
                    if isinstance(record, Report):
                        self.down = record.cause if record.action != "repaired" and record.downtime_h is None else None
                case Gap(time_ns, end_ns, channel, _, _, count, reason):
                    number, samples, seconds = self.gaps.get((channel, reason), (0, 0, 0))
                    samples += math.nan if count is None else count
                    self.gaps[channel, reason] = number + 1, samples, seconds + (end_ns - time_ns) / 1e9
                case Downtime():
                    self.outages.append(record)
                case CellFigures():
                    self.figures, self.down = record, record.down
                case TrialResult():
                    self.trials.append(record)
                case Skipped():
                    self.skipped, self.first_skipped = self.skipped + 1, self.first_skipped or record.message

    @property
    def open_alerts(self) -> list[Alert]:
        return [alert for _, alert in self.alerts.values() if alert.state != "cleared"]


def moment(time_ns: int) -> str:
    return iso_time(int(time_ns))[:19].replace("T", " ")
