"""What a cell's records say, gathered for its report."""

import itertools
import math
from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..analysis.arrays import FloatArray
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
)
from ..core.translation import Text
from ..daemon.config.model import Config
from .figures import MOST_POINTS

Reading = tuple[int, str | None, float, float, str | None]
"""The time, run, usage, value and flag of a measurement. It is a bare tuple, since a period may have millions."""


@dataclass(frozen=True)
class MeasuredRun:
    """The unflagged measurements of one parameter in one run. There is at least one."""

    name: str | None
    times_ns: np.ndarray
    usage: FloatArray
    values: FloatArray

    @property
    def lowest(self) -> float:
        return float(self.values.min())

    @property
    def highest(self) -> float:
        return float(self.values.max())


@dataclass(frozen=True)
class PastProbability:
    """The probability of a good next part, as it was assessed at some time."""

    time_ns: int
    usage: float
    probability: float


@dataclass
class ParameterData:
    """What is known of one parameter. `times_ns`, `usage` and `values` have an item for each unflagged measurement."""

    times_ns: "array[int]" = field(default_factory=lambda: array("q"))
    usage: "array[float]" = field(default_factory=lambda: array("d"))
    values: "array[float]" = field(default_factory=lambda: array("d"))

    flags: Counter[str] = field(default_factory=Counter)
    """How many measurements had each flag."""

    flagged_in_a_row: int = 0
    """How many of the very last measurements were flagged."""

    probabilities: deque[PastProbability] = field(default_factory=lambda: deque(maxlen=MOST_POINTS))
    """Those of the latest assessments, as many as a chart can draw."""

    assessment: Assessment | None = None
    """The latest one."""

    factor_model: ModelVersion | None = None
    """The latest one."""

    unassessed_command: Command | None = None
    """A tool change or an adjustment that came after the latest assessment."""

    tool_changes_ns: list[int] = field(default_factory=list)
    """When people reported a tool change."""

    _run_names: dict[int, str | None] = field(default_factory=dict)
    """The name of each run, by the index of its first measurement."""

    _run_start: int = 0
    """The index of the present run's first measurement."""

    def add(self, readings: Iterable[Reading]) -> None:
        """Adds measurements in their order.

        A run ends as it does in the monitor: with a new name, or with a usage that is back at the run's first.
        """
        usages = self.usage
        for time_ns, run, usage, value, flag in readings:
            if flag:
                self.flags[flag] += 1
                self.flagged_in_a_row += 1
                continue
            start = self._run_start
            if not usages or run != self._run_names[start] or usage <= usages[start] < usages[-1]:
                self._run_start = len(usages)
                self._run_names[self._run_start] = run
            self.times_ns.append(time_ns)
            usages.append(usage)
            self.values.append(value)
            self.flagged_in_a_row = 0

    def runs(self) -> list[MeasuredRun]:
        """Splits the measurements into runs. A reported tool change begins one too, which keeps the name."""
        times_ns = np.asarray(self.times_ns)
        usage = np.asarray(self.usage)
        values = np.asarray(self.values)
        after_tool_changes = np.searchsorted(times_ns, self.tool_changes_ns, "right").tolist()
        edges = sorted({*self._run_names, *after_tool_changes, len(values)})
        runs = []
        name = None
        for start, end in itertools.pairwise(edges):
            name = self._run_names.get(start, name)
            runs.append(MeasuredRun(name, times_ns[start:end], usage[start:end], values[start:end]))
        return runs


@dataclass
class AlertHistory:
    """The first and the last record of one alert."""

    raised: Alert
    latest: Alert

    @property
    def is_open(self) -> bool:
        return self.latest.state != "cleared"


class GapCause(NamedTuple):
    """A channel, and a reason for which it lost samples."""

    channel: str
    reason: str


@dataclass
class GapTotals:
    """The sum of the gaps of one cause."""

    count: int = 0

    lost_samples: float = 0
    """NaN if the number is not known for one of the gaps."""

    seconds: float = 0


@dataclass
class ReportData:
    """Everything that the report of a cell shows. It begins empty, and `take` fills it from records."""

    config: Config

    has_times: bool = True
    """False for a replayed table, whose records have made-up times. Events are then placed by their usage."""

    unavailable: dict[str, Text] = field(default_factory=dict)
    """For each parameter that this source of records cannot hold, the reason."""

    parameters: defaultdict[str, ParameterData] = field(default_factory=lambda: defaultdict(ParameterData))

    alerts: dict[str, AlertHistory] = field(default_factory=dict)
    """By the alert's id."""

    gaps: defaultdict[GapCause, GapTotals] = field(default_factory=lambda: defaultdict(GapTotals))

    operator_entries: list[Command | Report] = field(default_factory=list)
    """What people told the daemon."""

    outages: list[Downtime] = field(default_factory=list)
    trials: list[TrialResult] = field(default_factory=list)

    failure_figures: CellFigures | None = None
    """The latest figures of the whole failure log."""

    down_cause: str | None = None
    """The cause of an outage that has not ended."""

    skipped_count: int = 0
    """How many records the monitor could not use."""

    first_skipped: str = ""
    """What was wrong with the first of those."""

    @property
    def open_alerts(self) -> list[Alert]:
        return [alert.latest for alert in self.alerts.values() if alert.is_open]

    def take(self, records: Iterable[Record]) -> None:
        """Adds what these records say. Kinds that a report does not show are passed over."""
        for record in records:
            match record:
                case Measurement():
                    reading = record.time_ns, record.run, record.usage, record.value, record.flag
                    self.parameters[record.parameter].add([reading])
                case Assessment():
                    self._take_assessment(record)
                case ModelVersion():
                    self.parameters[record.parameter].factor_model = record
                case Alert():
                    self._take_alert(record)
                case Command():
                    self._take_command(record)
                case Report():
                    self._take_failure_report(record)
                case Gap():
                    self._take_gap(record)
                case Downtime():
                    self.outages.append(record)
                case CellFigures():
                    self.failure_figures = record
                    self.down_cause = record.down
                case TrialResult():
                    self.trials.append(record)
                case Skipped():
                    self.skipped_count += 1
                    self.first_skipped = self.first_skipped or record.message

    def _take_assessment(self, assessment: Assessment) -> None:
        parameter = self.parameters[assessment.parameter]
        parameter.assessment = assessment
        parameter.unassessed_command = None
        if assessment.probability is not None:
            past = PastProbability(assessment.time_ns, assessment.usage, assessment.probability)
            parameter.probabilities.append(past)

    def _take_alert(self, alert: Alert) -> None:
        """Notes a change of an alert. One that has been cleared stays so."""
        history = self.alerts.setdefault(alert.id, AlertHistory(raised=alert, latest=alert))
        if history.is_open:
            history.latest = alert

    def _take_command(self, command: Command) -> None:
        self.operator_entries.append(command)
        if command.action in ("tool_change", "adjust"):
            self.parameters[command.about].unassessed_command = command
        if command.action == "tool_change":
            self.parameters[command.about].tool_changes_ns.append(command.time_ns)

    def _take_failure_report(self, report: Report) -> None:
        self.operator_entries.append(report)
        is_over = report.action == "repaired" or report.downtime_h is not None
        self.down_cause = None if is_over else report.cause

    def _take_gap(self, gap: Gap) -> None:
        totals = self.gaps[GapCause(gap.channel, gap.reason)]
        totals.count += 1
        totals.lost_samples += math.nan if gap.count is None else gap.count
        totals.seconds += (gap.end_ns - gap.time_ns) / 1e9
